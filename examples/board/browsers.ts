// Sends server-sent events to every open page.

import type { Task } from "./tasks.ts";

/** A task as it is after a change, or `null` if it was deleted. */
export interface Change {
  id: number;
  task: Task | null;
}

/** "reload" tells a page that it may have missed something, and must read the board again. */
export type Message = { kind: "changes"; changes: Change[] } | { kind: "reload" };

/** How many messages may wait for one page. */
export const BACKLOG = 32;
const HEARTBEAT_MS = 20_000;

const encode = (text: string): Uint8Array => new TextEncoder().encode(`${text}\n\n`);
const toEvent = (message: Message): Uint8Array => encode(`data: ${JSON.stringify(message)}`);
const RELOAD = toEvent({ kind: "reload" });

export class Browsers {
  readonly #queues = new Set<ReadableStreamDefaultController<Uint8Array>>();
  // Only a write shows that a connection is dead, so a quiet board sends comments.
  readonly #heartbeat = setInterval(() => this.#broadcast(encode(":")), HEARTBEAT_MS);

  /** The events for one page. They start with "reload", which also serves a reconnection. */
  subscribe(): ReadableStream<Uint8Array> {
    let queue: ReadableStreamDefaultController<Uint8Array>;
    return new ReadableStream({
      start: (controller) => {
        this.#queues.add(queue = controller);
        queue.enqueue(RELOAD);
      },
      cancel: () => void this.#queues.delete(queue),
    }, { highWaterMark: BACKLOG });
  }

  /** Never waits, so a slow page holds nobody up. */
  send(message: Message): void {
    this.#broadcast(toEvent(message));
  }

  #broadcast(event: Uint8Array): void {
    for (const queue of this.#queues) {
      // A queue's last place goes to "reload", which makes up for all that is dropped after it.
      const room = queue.desiredSize ?? 0;
      if (room > 0) queue.enqueue(room === 1 ? RELOAD : event);
    }
  }

  /** Ends every page's stream. */
  close(): void {
    clearInterval(this.#heartbeat);
    for (const queue of this.#queues) queue.close();
    this.#queues.clear();
  }
}
