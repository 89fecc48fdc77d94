import { traced } from "../connection/caller_stack.ts";
import { resolveConfig } from "../connection/config/config.ts";
import type { ClientOptions, ConnectionString } from "../connection/config/options.ts";
import { Dispatcher } from "../connection/dispatcher.ts";
import { attachExecutor, executorOf } from "./executor.ts";
import { Line } from "./line.ts";
import { Listener } from "./listener.ts";
import { Queryable } from "./queryable.ts";
import { runTransaction } from "./retrying.ts";
import type { ListenOptions, Subscription } from "./subscription.ts";
import { createTransaction, type Transaction } from "./transaction.ts";
import type { CallbackTransactionOptions, TransactionOptions } from "./transaction_options.ts";

/** The state of a client's connection. */
export interface Session {
  /** The name of the open transaction. */
  current_transaction: string | null;
  /** The server process; `undefined` when closed. */
  pid: number | undefined;
  /** Whether it is encrypted; `undefined` when closed, and on a Unix socket. */
  tls: boolean | undefined;
  /** How it is connected; `undefined` when closed. */
  transport: "tcp" | "socket" | undefined;
}

function lineOf(client: QueryClient): Line {
  return executorOf(client) as Line;
}

/** What `Client` and `PoolClient` share: one connection, and calls that run in order. */
export abstract class QueryClient extends Queryable {
  /** Whether the connection is open. */
  get connected(): boolean {
    return lineOf(this).connection !== undefined;
  }

  /** The state of the connection, at this moment. */
  get session(): Session {
    const { connection, frame } = lineOf(this);
    const transport = connection?.route.endpoint.transport;
    return {
      current_transaction: frame && frame.kind !== "cursor" ? frame.name : null,
      pid: connection?.pid,
      tls: transport === "tcp" ? connection!.route.tls !== undefined : undefined,
      transport,
    };
  }

  /** Connects, unless it is connected. A first query does this by itself. */
  connect(): Promise<void> {
    return traced(lineOf(this).connect());
  }

  /** Closes the connection after the queries already made. Later ones reject until `connect()`. */
  end(): Promise<void> {
    return lineOf(this).end();
  }

  /** Makes a transaction, which starts with its `begin()`. */
  createTransaction(name: string, options: TransactionOptions = {}): Transaction {
    if (!name) throw new Error("Cannot create a transaction: its name must not be empty");
    return createTransaction(name, options, lineOf(this));
  }

  /** Runs `fn` in a transaction, which commits if it returns and rolls back if it throws. */
  transaction<T>(
    fn: (transaction: Transaction) => T | Promise<T>,
    options: CallbackTransactionOptions = {},
  ): Promise<T> {
    return runTransaction(lineOf(this), fn, options);
  }

  /** Subscribes to a channel, on a separate connection that all subscriptions share. */
  abstract listen(channel: string, options?: ListenOptions): Promise<Subscription>;
}

/**
 * One connection to PostgreSQL, which reconnects when it is lost.
 *
 * @example
 * ```ts
 * import { Client } from "@howdah/postgres";
 *
 * await using client = new Client(Deno.env.get("DATABASE_URL"));
 * console.log(await client.queryValue`SELECT version()`);
 * ```
 */
export class Client extends QueryClient implements AsyncDisposable {
  readonly #listener: Listener;

  /** Checks the settings, and throws `ConnectionParamsError` if they are bad. */
  constructor(options?: ClientOptions | ConnectionString) {
    super();
    const config = resolveConfig(options);
    attachExecutor(this, new Line(new Dispatcher(config)));
    this.#listener = new Listener(config);
  }

  /** Subscribes to a channel, on a separate connection that all subscriptions share. */
  async listen(channel: string, options: ListenOptions = {}): Promise<Subscription> {
    lineOf(this).checkUsable();
    return await traced(this.#listener.subscribe(channel, options));
  }

  /** Closes the connection after the queries already made, and ends all subscriptions. */
  override async end(): Promise<void> {
    await Promise.all([super.end(), this.#listener.end()]);
  }

  /** The same as `end()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.end();
  }
}
