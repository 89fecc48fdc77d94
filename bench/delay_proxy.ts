// A proxy on loopback that holds all traffic back, as a network would. It runs in a process of its
// own, so that its work is no driver's. Arguments: the server's port, and the round trip in ms.
// It prints the port that it listens on.

const [serverPort, roundTrip] = Deno.args.map(Number);

/** One direction of a connection. `null` is its end. */
interface Lane {
  to: Deno.Conn;
  writing: Promise<unknown>;
}

// All are held equally long, so one queue and one timer serve every connection.
const held: { due: number; lane: Lane; bytes: Uint8Array | null }[] = [];
let isTimed = false;

function hold(lane: Lane, bytes: Uint8Array | null): void {
  held.push({ due: performance.now() + roundTrip / 2, lane, bytes });
  if (!isTimed) setTimeout(release, roundTrip / 2);
  isTimed = true;
}

function release(): void {
  // Timers count whole milliseconds, so what is nearly due goes too.
  const now = performance.now() + 0.5;
  const waiting = held.findIndex(({ due }) => due > now);
  for (const { lane, bytes } of held.splice(0, waiting < 0 ? held.length : waiting)) {
    lane.writing = lane.writing.then(() => deliver(lane.to, bytes)).catch(() => {});
  }
  isTimed = held.length > 0;
  if (isTimed) setTimeout(release, held[0].due - now);
}

async function deliver(to: Deno.Conn, bytes: Uint8Array | null): Promise<void> {
  if (!bytes) return to.close();
  while (bytes.length > 0) bytes = bytes.subarray(await to.write(bytes));
}

async function pump(from: Deno.TcpConn, to: Deno.TcpConn): Promise<void> {
  const lane = { to, writing: Promise.resolve() };
  const buffer = new Uint8Array(64 * 1024);
  from.setNoDelay(true);
  for (let count; (count = await from.read(buffer).catch(() => null)) !== null;) {
    hold(lane, buffer.slice(0, count));
  }
  hold(lane, null);
}

const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
console.log(listener.addr.port);
for await (const client of listener) {
  const server = await Deno.connect({ hostname: "127.0.0.1", port: serverPort });
  pump(client, server);
  pump(server, client);
}
