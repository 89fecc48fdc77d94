import { Call } from "../call.ts";
import type { Connection } from "../connection.ts";
import { command } from "./query.ts";
import type { Request } from "./request.ts";

/** How long the server has for work that no caller's timeout covers. */
export const UPKEEP_MS = 10_000;

/** A call that has the connection to itself, from its first request to its last. */
export abstract class Hold<T = unknown> extends Call<T> {
  protected connection: Connection | undefined;
  #current: Request | undefined;

  start(connection: Connection): void {
    this.connection = connection;
    this.hasStarted = true;
    connection.hold(
      this.work(connection).then((value) => this.resolve(value), (error) => this.fail(error)),
    );
  }

  protected abstract work(connection: Connection): Promise<T>;

  override interrupt(): void {
    const request = this.#current;
    if (!request || request.isSettled) return;
    if (request.hasStarted) request.interrupt();
    else request.fail(this.abortion!.reason);
  }

  /** Runs a request that an abort stops. */
  protected step<R>(request: Request<R>): Promise<R> {
    if (this.abortion) return Promise.reject(this.abortion.reason);
    this.#current = request;
    return request.runOn(this.connection!);
  }
}

/** Runs a statement that checks or tidies a connection, and gives its rows. It has a deadline. */
export async function upkeep(
  connection: Connection,
  text: string,
  values?: readonly unknown[],
  patience?: number,
): Promise<string[][]> {
  const query = command(text, connection.config, values);
  query.patience = patience ?? (query.patience || UPKEEP_MS);
  return (await query.runOn(connection)).rows as string[][];
}

/** Resolves once there is a connection, and every earlier call is done. */
export class Turn extends Hold<void> {
  /** Whether it is for `connect()`, which gets one more try and accepts a new session. */
  readonly isConnect: boolean;

  constructor(isConnect = false) {
    super();
    this.isConnect = isConnect;
  }

  protected work(): Promise<void> {
    return Promise.resolve();
  }
}

/** Tidies a connection after every earlier call. It opens none, and never fails. */
export class Cleanup extends Hold<void> {
  /** Whether it found a transaction to roll back. */
  hadTransaction = false;
  readonly task: "roll back" | "close";

  constructor(task: Cleanup["task"]) {
    super();
    this.task = task;
  }

  protected async work(connection: Connection): Promise<void> {
    if (this.task === "close") return await connection.close();
    if (!connection.state.inTransaction) return;
    this.hadTransaction = true;
    await upkeep(connection, "ROLLBACK").catch((error) => connection.destroy(error));
  }

  override fail(): void {
    this.resolve();
  }
}
