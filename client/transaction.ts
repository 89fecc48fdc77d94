import { traced } from "../connection/caller_stack.ts";
import { command } from "../connection/operations/query.ts";
import type { QueryResult } from "../query/result.ts";
import { runCallback } from "./callback.ts";
import { attachExecutor, run } from "./executor.ts";
import { type Frame, notOpenError } from "./frame.ts";
import type { Line } from "./line.ts";
import { Queryable } from "./queryable.ts";
import { Savepoint, SavepointStack } from "./savepoint.ts";
import {
  beginStatement,
  type CallbackTransactionOptions,
  type IsolationLevel,
  type TransactionOptions,
} from "./transaction_options.ts";

let create: (name: string, options: TransactionOptions, line: Line, frame?: Frame) => Transaction;

/** A transaction, from `createTransaction` or given to a `transaction` callback. */
export class Transaction extends Queryable implements AsyncDisposable {
  /** The name that errors and `session.current_transaction` show. */
  readonly name: string;
  readonly #options: TransactionOptions;
  readonly #line: Line;
  #frame: Frame | undefined;
  #savepoints: SavepointStack = this.#newStack();

  static {
    create = (name, options, line, frame) => new Transaction(name, options, line, frame);
  }

  private constructor(name: string, options: TransactionOptions, line: Line, frame?: Frame) {
    super();
    this.name = name;
    this.#options = options;
    this.#line = line;
    this.#frame = frame;
    attachExecutor(this, {
      config: line.config,
      inTransaction: true,
      submit: (operation, place) => this.#begun().submit(operation, place),
      visit: async () => await this.#begun().visit(),
    });
  }

  /** The isolation level that was asked for. */
  get isolation_level(): IsolationLevel {
    return this.#options.isolation_level ?? "read_committed";
  }

  /** Every savepoint set since it began, released ones too. */
  get savepoints(): Savepoint[] {
    return this.#stack.all;
  }

  /** Begins it. Until it ends, the client refuses queries of its own. */
  async begin(): Promise<void> {
    this.#checkManual("begin");
    const text = beginStatement({ ...this.#options, isolation_level: this.isolation_level });
    this.#frame = this.#line.lock(this.name, "manual");
    this.#resetSavepoints();
    await traced(this.#frame.open(text));
  }

  /** Commits. With `chain`, a new transaction with the same options begins at once. */
  commit(options?: { chain?: boolean }): Promise<void> {
    return this.#end("COMMIT", options?.chain);
  }

  /** Rolls back to a savepoint, or rolls back everything and, with `chain`, begins anew. */
  async rollback(
    target?: string | Savepoint | { savepoint?: string | Savepoint; chain?: boolean },
  ): Promise<void> {
    const isSavepoint = typeof target === "string" || target instanceof Savepoint;
    const { savepoint, chain } = isSavepoint ? { savepoint: target, chain: false } : target ?? {};
    if (savepoint === undefined) return await this.#end("ROLLBACK", chain);
    this.#begun().checkOpen();
    if (chain) throw new Error("Cannot roll back to a savepoint and chain at once: choose one");
    await this.#stack.rollbackTo(typeof savepoint === "string" ? savepoint : savepoint.name);
  }

  /** Sets a savepoint. For a name in use, it updates and returns that one. */
  async savepoint(name: string): Promise<Savepoint> {
    this.#begun().checkOpen();
    return await this.#stack.set(name);
  }

  /** Finds a savepoint by its name, in any letter case. */
  getSavepoint(name: string): Savepoint | undefined {
    return this.#stack.get(name);
  }

  /** The names of the savepoints that have an instance. */
  getSavepoints(): string[] {
    return this.savepoints.filter(({ instances }) => instances > 0).map(({ name }) => name);
  }

  /** Exports its view of the data, for another transaction's `snapshot` option. */
  async getSnapshot(): Promise<string> {
    const { rows } = await this.#run("SELECT pg_catalog.pg_export_snapshot()");
    return (rows as string[][])[0][0];
  }

  /** Runs `fn` in a savepoint. If it throws, this transaction can go on. */
  async transaction<T>(
    fn: (transaction: Transaction) => T | Promise<T>,
    options: CallbackTransactionOptions = {},
  ): Promise<T> {
    const { rollback = false, retries: _, ...modes } = options;
    for (const [mode, value] of Object.entries(modes)) {
      const current = mode === "isolation_level"
        ? this.isolation_level
        : this.#options[mode as keyof TransactionOptions] ?? false;
      if (value === undefined || value === current) continue;
      throw new Error(`Cannot change ${mode} in a nested transaction: set it on the outermost`);
    }
    const frame = this.#begun().nest();
    const name = `"howdah ${frame.depth}"`;
    const nested = new Transaction(this.name, this.#options, this.#line, frame);
    return await runCallback(frame, () => fn(nested), rollback, {
      begin: `SAVEPOINT ${name}`,
      commit: `RELEASE ${name}`,
      rollback: `ROLLBACK TO ${name}; RELEASE ${name}`,
    });
  }

  /** Rolls back if it is still open. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#frame?.kind === "manual" && this.#frame.isOpen) await this.#frame.discard();
  }

  get #stack(): SavepointStack {
    if (!this.#frame?.isActive) this.#savepoints.end();
    return this.#savepoints;
  }

  #newStack(): SavepointStack {
    return new SavepointStack((text) => this.#run(text));
  }

  #resetSavepoints(): void {
    this.#savepoints.end();
    this.#savepoints = this.#newStack();
  }

  #begun(): Frame {
    if (this.#frame) return this.#frame;
    throw notOpenError(this.name);
  }

  #checkManual(action: string): void {
    if (this.#frame?.kind !== "callback") return;
    throw new Error(
      `Cannot ${action} a callback transaction: return to commit, or throw to roll back`,
    );
  }

  #run(text: string): Promise<QueryResult> {
    return traced(run(this.#begun(), command(text)));
  }

  async #end(verb: "COMMIT" | "ROLLBACK", chain = false): Promise<void> {
    this.#checkManual(verb === "COMMIT" ? "commit" : "roll back");
    const frame = this.#begun();
    frame.checkOpen();
    // A plain rollback stops a COPY, where anything else would wait for it.
    if (verb === "COMMIT" || chain) this.#line.dispatcher.checkNotStreaming();
    this.#resetSavepoints();
    await (chain
      ? this.#run(`${verb} AND CHAIN`)
      : traced(frame.finish(verb, verb === "ROLLBACK")));
  }
}

/** Makes a transaction on a line: a manual one, or with `frame` a callback's. */
export function createTransaction(
  name: string,
  options: TransactionOptions,
  line: Line,
  frame?: Frame,
): Transaction {
  return create(name, { ...options }, line, frame);
}
