import type { Connection } from "../connection.ts";
import { type Exchange, runHeld } from "./exchange.ts";
import { Operation } from "./operation.ts";
import { command } from "./query.ts";

/** Several exchanges in a row, with the connection held from first to last. */
export abstract class Conversation<T> extends Operation<T> {
  override alone = true;
  #current: Exchange | undefined;

  start(connection: Connection): void {
    this.connection = connection;
    connection.hold(
      this.converse(connection).then((value) => this.resolve(value), (error) => this.fail(error)),
    );
  }

  protected abstract converse(connection: Connection): Promise<T>;

  override interrupt(): void {
    this.#current?.interrupt();
  }

  /** Runs an exchange that an abort stops. */
  protected step<R>(exchange: Exchange<R>): Promise<R> {
    if (this.abortion) return Promise.reject(this.abortion.reason);
    this.#current = exchange;
    return runHeld(this.connection!, exchange);
  }

  /** Runs a statement that tidies up, even after an abort. */
  protected async tidy(text: string): Promise<void> {
    const exchange = this.#current = command(text);
    await runHeld(this.connection!, exchange);
  }
}
