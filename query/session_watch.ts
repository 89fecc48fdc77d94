import type { Notice } from "../errors.ts";

/** Hears what one connection says unasked. It is called inside the engine, and must not throw. */
export interface Watcher {
  /** Whether someone waits for notifications, so that the process must stay alive. */
  readonly isListening: boolean;
  notification(message: { channel: string; payload: string; pid: number }): void;
  notice(notice: Notice): void;
  /** Called once: with an error, unless the connection was closed on purpose. */
  ended(error?: Error): void;
}

/** A connection, as far as an add-on may know it. */
export interface Watchable {
  watchers: Watcher[] | undefined;
}

/** The key of a client's connection. It is no part of the public API. */
export const WATCHABLE: unique symbol = Symbol("watchable");

/** The connection that a client has at this moment. */
export function watchableOf(client: object): Watchable | undefined {
  return (client as { [WATCHABLE]?: Watchable })[WATCHABLE];
}
