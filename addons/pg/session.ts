import { EventEmitter } from "node:events";
import { ConnectionError, type QueryClient } from "../../mod.ts";
import { watchableOf } from "../../query/session_watch.ts";
import { answer, readCall, type Settings } from "./calls.ts";
import { CursorBridge, isCursor, isSubmittable } from "./cursor.ts";
import { escapeIdentifier, escapeLiteral } from "./escape.ts";
import type { ConnectionEvents } from "./events.ts";
import { runQuery } from "./query.ts";
import type { PgQueryConfig } from "./shapes.ts";

function goneError(): Error {
  return new ConnectionError("Cannot run the query: the client was released or lost its session");
}

/** What a borrowed client and a lone one share: queries on one session, in order. */
export abstract class SessionAdapter extends EventEmitter {
  readonly #client: QueryClient;
  readonly #settings: Settings;
  readonly #events: ConnectionEvents;
  /** Known after the first statement, before which a reconnection loses nothing. */
  #pid: number | undefined;
  /** Set while calls must wait, as for a cursor to end. */
  #turn: Promise<unknown> | undefined;
  #cursor: CursorBridge | undefined;
  #isLeft = false;

  constructor(client: QueryClient, settings: Settings, events: ConnectionEvents) {
    super();
    this.#client = client;
    this.#settings = settings;
    this.#events = events;
    events.shareWith(this);
    events.onLoss = (error) => this.#cursor?.abort(error);
  }

  get processID(): number | undefined {
    return this.#pid ?? this.#client.session.pid;
  }

  escapeIdentifier(name: string): string {
    return escapeIdentifier(name);
  }

  escapeLiteral(text: string): string {
    return escapeLiteral(text);
  }

  // deno-lint-ignore no-explicit-any
  query(query: any, ...rest: unknown[]): any {
    const [config, values, callback] = readCall(query, rest);
    if (!isSubmittable(query)) {
      const run = (): Promise<unknown> => this.#run(config, values);
      const work = this.#isLeft
        ? Promise.reject(goneError())
        : this.#turn
        ? this.inTurn(run)
        : run();
      return answer(work, callback, this.#settings);
    }
    // Thrown, since such a caller expects its own object back and awaits nothing.
    if (!isCursor(query)) {
      throw new TypeError(
        "Cannot run the query: of pg's query objects, only pg-cursor and pg-query-stream work; " +
          "for COPY, use the driver's copyFrom() or copyTo()",
      );
    }
    query.callback ??= callback;
    const cursor = new CursorBridge(this.#client, query, this.#settings);
    cursor.attach();
    this.inTurn(() => this.#stream(cursor));
    return query;
  }

  /** Runs `work` after the calls that wait, and makes later ones wait for it. */
  protected inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = (this.#turn ?? Promise.resolve()).then(work);
    const turn: Promise<void> = result.catch(() => {}).then(() => {
      if (this.#turn === turn) this.#turn = undefined;
    });
    this.#turn = turn;
    return result;
  }

  /** Refuses later queries, fails an open cursor, and runs `last` after the calls that wait. */
  protected leave(last: () => void | Promise<void>): void | Promise<void> {
    this.#isLeft = true;
    this.#cursor?.abort(goneError());
    return this.#turn ? this.inTurn(last) : last();
  }

  // A pg client never reconnects, so libraries trust it to keep its locks and settings.
  #checkSession(): void {
    if (!this.#client.connected || this.#client.session.pid !== this.processID) throw goneError();
  }

  async #run(config: PgQueryConfig, values: unknown): Promise<unknown> {
    this.#checkSession();
    const result = await runQuery(this.#client, config, values, this.#settings);
    if (this.#pid === undefined) {
      this.#pid = this.#client.session.pid;
      this.#events.watch(watchableOf(this.#client));
    }
    return result;
  }

  async #stream(cursor: CursorBridge): Promise<void> {
    this.#cursor = cursor;
    await cursor.run(() => {
      if (this.#isLeft) throw goneError();
      this.#checkSession();
      this.#pid ??= this.#client.session.pid;
    });
    this.#cursor = undefined;
  }
}
