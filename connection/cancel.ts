import { messageOf } from "../errors.ts";
import type { Connection } from "./connection.ts";
import { MessageWriter } from "./protocol/frontend.ts";
import { sleep, untilAborted, withDeadline } from "./timing.ts";
import { openTransport } from "./transport/open.ts";
import { writeAll } from "./transport/transport.ts";

/** How long a server has to honour a cancel before its connection is closed. */
const GRACE_MS = 3_000;
// A request that arrives before the statement does is ignored, so it is repeated.
const REPEAT_MS = 200;
const LINGER_MS = 250;

/** Why a connection was closed when a cancel request failed. */
export class UnconfirmedCancel extends Error {}

/** Cancels what a connection runs. Resolves once no request can still arrive. */
export async function cancelRunning(
  connection: Connection,
  isRunning: () => boolean,
  settled: Promise<unknown>,
): Promise<void> {
  const finished = new AbortController();
  const finish = (): void => finished.abort();
  settled.then(finish, finish);
  const unanswered = (): Error => new Error("the server did not answer a cancel request");
  try {
    await withDeadline(GRACE_MS, connection.wire.closing, unanswered, async (signal) => {
      while (isRunning()) {
        await sendCancelRequest(connection, signal);
        await sleep(REPEAT_MS, finished.signal);
        signal.throwIfAborted();
      }
    });
  } catch (cause) {
    connection.destroy(new UnconfirmedCancel(messageOf(cause), { cause }));
  }
}

async function sendCancelRequest(connection: Connection, signal: AbortSignal): Promise<void> {
  const { transport, route } = await openTransport(connection.config, connection.route, signal);
  try {
    if (connection.route.tls && !route.tls) throw new Error("the server declined TLS for a cancel");
    const writer = new MessageWriter();
    writer.cancelRequest(connection.pid, connection.cancelKey);
    // The server closes the socket, cleanly or not, once it has passed the request on.
    const delivered = writeAll(transport, writer.take())
      .then(() => transport.read(new Uint8Array(1)).catch(() => null));
    await untilAborted(delivered, signal).catch(async (error) => {
      // PgBouncer 1.18 crashes if we hang up while it passes the request on.
      await untilAborted(delivered, AbortSignal.timeout(LINGER_MS)).catch(() => {});
      throw error;
    });
  } finally {
    transport.close();
  }
}
