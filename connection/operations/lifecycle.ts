import type { Connection } from "../connection.ts";
import { runHeld } from "./exchange.ts";
import { Operation } from "./operation.ts";
import { command } from "./query.ts";

/** Resolves once there is a connection. It is allowed one more try than a query. */
export class Connect extends Operation<void> {
  start(): void {
    this.resolve();
  }
}

/** Tidies a connection after all earlier calls. It opens none, and never fails. */
export abstract class Cleanup extends Operation<void> {
  override alone = true;

  start(connection: Connection): void {
    const work = this.tidy(connection).catch((error) => connection.destroy(error));
    connection.hold(work.then(() => this.resolve()));
  }

  protected abstract tidy(connection: Connection): Promise<void>;

  override fail(): void {
    this.resolve();
  }
}

/** Rolls back whatever transaction is open, however it was begun. */
export class Reset extends Cleanup {
  protected async tidy(connection: Connection): Promise<void> {
    if (connection.status !== "idle") await runHeld(connection, command("ROLLBACK"));
  }
}

export class Close extends Cleanup {
  protected tidy(connection: Connection): Promise<void> {
    return connection.close();
  }
}
