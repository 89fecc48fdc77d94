import { attachExecutor, executorOf, run, type Visit } from "../client/executor.ts";
import { Line } from "../client/line.ts";
import { Listener } from "../client/listener.ts";
import { Queryable } from "../client/queryable.ts";
import { runTransaction } from "../client/retrying.ts";
import type { ListenOptions, Subscription } from "../client/subscription.ts";
import type { Transaction } from "../client/transaction.ts";
import type { CallbackTransactionOptions } from "../client/transaction_options.ts";
import { traced } from "../connection/caller_stack.ts";
import { MAX_DELAY_MS } from "../connection/config/checks.ts";
import { type Config, resolveConfig } from "../connection/config/config.ts";
import type { ClientOptions, ConnectionString } from "../connection/config/options.ts";
import type { Connection } from "../connection/connection.ts";
import { Dispatcher } from "../connection/dispatcher.ts";
import { Reset } from "../connection/operations/lifecycle.ts";
import type { Placeholder } from "../connection/operations/placeholder.ts";
import type { CancelOptions } from "../query/request.ts";
import { Lender, type PoolStats } from "./lender.ts";
import { Borrow, type Loan, poolEndedError, releasedError } from "./loan.ts";
import { type PoolOptions, type PoolSettings, resolvePoolSettings } from "./options.ts";
import { createPoolClient, type PoolClient } from "./pool_client.ts";

/**
 * A set of connections that callers share. Each query method borrows one for as
 * long as it needs it.
 *
 * @example
 * ```ts
 * import { Pool } from "@howdah/postgres";
 *
 * await using pool = new Pool(Deno.env.get("DATABASE_URL"), { size: 4 });
 * console.log(await pool.queryValue`SELECT now()`);
 * ```
 */
export class Pool extends Queryable implements AsyncDisposable {
  readonly #config: Config;
  readonly #settings: PoolSettings;
  readonly #listener: Listener;
  #lender: Lender;

  /** Makes a pool: by default lazy, with 10 connections and 30 s to acquire one. */
  constructor(options?: ClientOptions | ConnectionString, poolOptions?: PoolOptions);
  /** Makes a pool as deno-postgres does: eager unless `lazy`, with no time limits. */
  constructor(options: ClientOptions | ConnectionString | undefined, size: number, lazy?: boolean);
  constructor(
    options?: ClientOptions | ConnectionString,
    poolOptions?: number | PoolOptions,
    lazy?: boolean,
  ) {
    super();
    this.#config = resolveConfig(options);
    this.#settings = resolvePoolSettings(poolOptions, lazy);
    this.#listener = new Listener(this.#config);
    this.#lender = this.#newLender();
    attachExecutor(this, {
      config: this.#config,
      inTransaction: false,
      submit: (operation, place?: Placeholder) => {
        if (!place) this.#checkOpen();
        this.#lender.submit(operation);
      },
      visit: (limits) => this.#visit(limits),
    });
  }

  /** The capacity; 0 after `end()`. */
  get size(): number {
    return this.#lender.isEnding ? 0 : this.#settings.size;
  }

  /** The capacity that is neither lent nor asked for, whether connected or not. */
  get available(): number {
    const { lent, waiting } = this.stats;
    return Math.max(this.size - lent - waiting, 0);
  }

  /** The connections and callers, at this moment. */
  get stats(): PoolStats {
    return this.#lender.stats;
  }

  /** Counts the idle open connections, once an eager pool has opened its own. */
  async initialized(): Promise<number> {
    await this.#lender.warmedUp;
    return this.#lender.isEnding ? 0 : this.stats.idle;
  }

  /** Borrows a client, which must be released. After `end()`, it opens the pool again. */
  async connect(): Promise<PoolClient> {
    if (this.#lender.isEnding) this.#lender = this.#newLender();
    return createPoolClient(await this.#borrow(new Borrow()), this.#listener);
  }

  /** Runs `fn` in a transaction, which commits if it returns and rolls back if it throws. */
  async transaction<T>(
    fn: (transaction: Transaction) => T | Promise<T>,
    options: CallbackTransactionOptions = {},
  ): Promise<T> {
    const loan = await this.#borrow(new Borrow(true));
    try {
      return await runTransaction(loan.line, fn, options);
    } finally {
      loan.release();
    }
  }

  /** Subscribes to a channel, on one extra connection that takes none of the capacity. */
  async listen(channel: string, options: ListenOptions = {}): Promise<Subscription> {
    this.#checkOpen();
    return await traced(this.#listener.subscribe(channel, options));
  }

  /**
   * Lets issued queries and callback transactions finish, and closes every
   * connection. With `timeout`, it also waits for lent clients, and after that
   * many milliseconds cuts whatever is left.
   */
  async end({ timeout }: { timeout?: number } = {}): Promise<void> {
    if (timeout !== undefined && !(timeout >= 0)) {
      throw new RangeError("Cannot end the pool: timeout must be 0 or more milliseconds");
    }
    const limit = timeout && Math.min(timeout, MAX_DELAY_MS);
    await Promise.all([this.#lender.end(limit), this.#listener.end()]);
  }

  /** The same as `end()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.end();
  }

  #newLender(): Lender {
    return new Lender(this.#config, this.#settings, (connection) => this.#setUp(connection));
  }

  #checkOpen(): void {
    if (this.#lender.isEnding) throw poolEndedError();
  }

  #borrow(request: Borrow): Promise<Loan> {
    return traced(run(executorOf(this), request));
  }

  async #visit(limits: CancelOptions): Promise<Visit> {
    const loan = await this.#borrow(new Borrow().watch(limits));
    try {
      const visit = await loan.line.visit(limits);
      return { ...visit, leave: (keep) => visit.leave(keep).finally(loan.release) };
    } catch (error) {
      loan.release();
      throw error;
    }
  }

  /** Lends a new connection to `onConnect`, ahead of the calls that wait for it. */
  async #setUp(connection: Connection): Promise<void> {
    const { onConnect } = this.#settings;
    if (!onConnect) return;
    const dispatcher = new Dispatcher({ ...this.#config, attempts: 0 });
    const line = new Line(dispatcher);
    const release = (): void => line.revoke(releasedError);
    dispatcher.adopt(connection);
    try {
      await onConnect(createPoolClient({ line, release }, this.#listener));
    } finally {
      release();
      await dispatcher.clean(new Reset());
      dispatcher.disown();
    }
  }
}
