import { EventEmitter } from "node:events";
import { ConnectionError, type Pool, type PoolClient } from "../../mod.ts";
import { withPgProperties } from "./errors.ts";
import { runQuery } from "./query.ts";
import type { PgCallback, PgClient, PgPool, PgQueryConfig, PgTypes } from "./shapes.ts";

// A program that listens for one of these would go wrong in silence without it.
const REPLACED_EVENTS = new Map([
  ["connect", "the Pool's onConnect option"],
  ["notification", "the Pool's listen()"],
]);

/** Gives the promise, or with a callback nothing, as every method of pg does. */
// deno-lint-ignore no-explicit-any
function answer<T>(work: Promise<T>, callback: PgCallback<T> | undefined): any {
  const outcome = work.catch((error) => Promise.reject(withPgProperties(error)));
  if (!callback) return outcome;
  outcome.then((value) => callback(undefined, value), (error) => callback(error, undefined!));
}

abstract class Adapter extends EventEmitter {
  protected readonly types: PgTypes | undefined;

  constructor(types: PgTypes | undefined) {
    super();
    this.types = types;
    this.on("newListener", (event: string) => {
      const replacement = REPLACED_EVENTS.get(event);
      if (replacement) {
        throw new Error(`Cannot listen for "${event}": it is never emitted, so use ${replacement}`);
      }
    });
  }

  protected abstract run(config: PgQueryConfig, values: unknown): Promise<unknown>;

  query(query: string | PgQueryConfig, ...rest: unknown[]) {
    // Thrown, since such a caller expects its own object back and awaits nothing.
    if (typeof (query as { submit?: unknown })?.submit === "function") {
      throw new TypeError(
        "Cannot run the query: pg-cursor, pg-copy-streams and the like need pg's own connection, " +
          "so use the Pool's cursor(), copyFrom() or copyTo()",
      );
    }
    const callback = rest.find((arg) => typeof arg === "function") as PgCallback<unknown>;
    const values = rest[0] === callback ? undefined : rest[0];
    return answer(this.run(typeof query === "string" ? { text: query } : query, values), callback);
  }
}

/** Its name must not contain "Pool", or Drizzle would try to borrow from it. */
class ClientAdapter extends Adapter implements PgClient {
  readonly #client: PoolClient;
  /** Known after the first statement, before which a reconnection loses nothing. */
  #pid: number | undefined;

  constructor(client: PoolClient, types: PgTypes | undefined) {
    super(types);
    this.#client = client;
  }

  get processID(): number | undefined {
    return this.#pid ?? this.#client.session.pid;
  }

  protected async run(config: PgQueryConfig, values: unknown): Promise<unknown> {
    // A pg client never reconnects, so libraries trust it to keep its locks and settings.
    if (!this.#client.connected || this.#client.session.pid !== this.processID) {
      throw new ConnectionError(
        "Cannot run the query: the client was released or lost its session",
      );
    }
    const result = await runQuery(this.#client, config, values, this.types);
    this.#pid ??= this.#client.session.pid;
    return result;
  }

  // Bound, because pg's is, and callers pass it around.
  readonly release = (destroy?: Error | boolean): void => {
    if (destroy) this.#client.end();
    this.#client.release();
  };
}

export class PoolAdapter extends Adapter implements PgPool {
  readonly #pool: Pool;

  static {
    // Drizzle knows a pool by "Pool" in this name, which a minifier would change.
    Object.defineProperty(this, "name", { value: "PgPool" });
  }

  constructor(pool: Pool, types: PgTypes | undefined) {
    super(types);
    this.#pool = pool;
  }

  get totalCount(): number {
    return this.#pool.stats.open;
  }

  get idleCount(): number {
    return this.#pool.stats.idle;
  }

  get waitingCount(): number {
    return this.#pool.stats.waiting;
  }

  protected async run(config: PgQueryConfig, values: unknown): Promise<unknown> {
    return await runQuery(this.#openPool(), config, values, this.types);
  }

  #openPool(): Pool {
    // Its connect() would open an ended pool again, which pg never does.
    if (this.#pool.size > 0) return this.#pool;
    throw new ConnectionError("Cannot use the pool: it has been ended");
  }

  connect(callback?: Parameters<PgPool["connect"]>[0]) {
    return answer(
      this.#borrow(),
      callback && ((error, client) => callback(error, client, client?.release ?? (() => {}))),
    );
  }

  async #borrow(): Promise<PgClient> {
    return new ClientAdapter(await this.#openPool().connect(), this.types);
  }

  end(callback?: PgCallback<void>) {
    // Only with a timeout does end() wait for borrowed clients.
    return answer(this.#pool.end({ timeout: Infinity }), callback);
  }
}
