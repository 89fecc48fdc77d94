import type { Notice } from "../../errors.ts";
import { madeByDriver } from "../caller_stack.ts";
import type { Connection } from "../connection.ts";
import { Operation } from "./operation.ts";

/** One request, and the server's replies up to ReadyForQuery. */
export abstract class Exchange<T = unknown> extends Operation<T> {
  declare next: Exchange | undefined;
  /** The server's error, or else our first one. Reported at ReadyForQuery. */
  error: unknown = undefined;
  #followUp: Exchange | undefined = undefined;

  /** The SQL, for errors and logs. */
  get text(): string | undefined {
    return undefined;
  }

  start(connection: Connection): void {
    this.connection = connection;
    connection.send(this);
  }

  override interrupt(): void {
    this.connection?.cancel(this.#followUp ?? this);
  }

  /** Runs an exchange that this one needs once it has been answered itself. */
  followUp<R>(exchange: Exchange<R>): Promise<R> {
    this.#followUp = exchange;
    this.mayHaveCommitted = true;
    exchange.isPooled = this.isPooled;
    return runHeld(this.connection!, exchange);
  }

  /** Appends the request to the connection's writer. */
  abstract write(connection: Connection): void;

  /** Takes a reply that is the exchange's own. Throwing ends the connection. */
  abstract receive(type: number, bytes: Uint8Array, start: number, end: number): void;

  /** Settles an exchange that met no error. */
  protected abstract succeed(connection: Connection): void;

  notice(_notice: Notice): void {}

  /** Whether the server provably did not run it, and another try could work. */
  deservesRetry(_connection: Connection): boolean {
    return false;
  }

  /** Makes it ready to start again, after `deservesRetry`. */
  rewind(): void {
    this.error = this.connection = undefined;
  }

  complete(connection: Connection): void {
    if (this.error === undefined) this.succeed(connection);
    else this.fail(madeByDriver(this.error));
  }

  /** The connection ended before ReadyForQuery. */
  lose(connection: Connection): void {
    this.fail(connection.lossError(true));
  }
}

/** Runs an exchange on a connection that the caller holds. */
export async function runHeld<T>(connection: Connection, exchange: Exchange<T>): Promise<T> {
  // A cancel request that is still on its way would hit this exchange.
  if (connection.cancelling) await connection.cancelling;
  if (!exchange.isSettled) exchange.start(connection);
  connection.wire.flush();
  return await exchange.result;
}
