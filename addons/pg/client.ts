import { EventEmitter } from "node:events";
import { Client as DriverClient, ConnectionError } from "../../mod.ts";
import { watchableOf } from "../../query/session_watch.ts";
import { answer } from "./calls.ts";
import { clientOptionsOf, settingsOf } from "./config.ts";
import { ConnectionEvents } from "./events.ts";
import { SessionAdapter } from "./session.ts";
import type { PgCallback, PgConfig } from "./shapes.ts";

/** A `pg.Client`, with a connection of its own. */
export class Client extends SessionAdapter {
  /** Sequelize listens here for the server's settings, and asks for them if it hears none. */
  readonly connection: EventEmitter = new EventEmitter();
  readonly #client: DriverClient;
  readonly #events: ConnectionEvents;
  readonly #opened = Promise.withResolvers<void>();
  #isUsed = false;

  constructor(given: PgConfig | string = {}) {
    const config = typeof given === "string" ? { connectionString: given } : given;
    const options = clientOptionsOf(config);
    const client = new DriverClient({
      ...options,
      connection: { ...options.connection, attempts: 0 },
    });
    const events = new ConnectionEvents(undefined);
    super(client, settingsOf(config), events);
    this.#client = client;
    this.#events = events;
    this.inTurn(() => this.#opened.promise);
  }

  connect(callback?: PgCallback<this>) {
    return answer(this.#connect(), callback, {});
  }

  async #connect(): Promise<this> {
    if (this.#isUsed) throw new ConnectionError("Cannot connect the client twice: make a new one");
    this.#isUsed = true;
    await this.#client.connect().finally(this.#opened.resolve);
    this.#events.watch(watchableOf(this.#client));
    this.emit("connect");
    return this;
  }

  end(callback?: PgCallback<void>) {
    if (!this.#isUsed) this.#opened.resolve();
    this.#isUsed = true;
    return answer(Promise.resolve(this.leave(() => this.#client.end())), callback, {});
  }
}
