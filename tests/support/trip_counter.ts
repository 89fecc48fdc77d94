import { closeQuietly, serve, writeAll } from "./proxy.ts";
import { delay, port, serverVersion } from "./server.ts";

// Long enough for a client to finish what it sends without having heard anything.
const HOLD_MS = 15;

/**
 * A proxy that counts round trips by cause: what a client sends is one deeper than the last answer
 * that had reached it. It needs no knowledge of the protocol, so it works under TLS too.
 */
export function startTripCounter(target = port) {
  const links = [];
  const counter = serve(async (client) => {
    const link = { heard: 0, asked: 0 };
    links.push(link);
    const server = await Deno.connect({ hostname: "127.0.0.1", port: target });
    server.setNoDelay(true);
    const pump = async (from, to, pass) => {
      const buffer = new Uint8Array(256 * 1024);
      for (let count; (count = await from.read(buffer)) !== null;) {
        await pass();
        await writeAll(to, buffer.subarray(0, count));
      }
    };
    const pumps = [
      pump(client, server, () => link.asked = link.heard + 1),
      pump(server, client, async () => {
        const answers = link.asked;
        await delay(HOLD_MS);
        link.heard = answers;
      }),
    ];
    await Promise.race(pumps).catch(() => {});
    [client, server].forEach(closeQuietly);
    await Promise.allSettled(pumps);
  });
  /** The round trips that `work` takes on the first connection, or on the one with that index. */
  counter.count = async (work, index = 0) => {
    const before = links[index]?.heard ?? 0;
    await work();
    return links[index].heard - before;
  };
  return counter;
}

/** Before 18, PostgreSQL wants another key exchange than the one that Deno offers first. */
export const TLS_RETRY = serverVersion < 18 ? 1 : 0;
