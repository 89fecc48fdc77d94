// Reads a slot's backlog with one client, and prints a sample as JSON.

import process from "node:process";
import { load, LOGIN } from "./drivers/driver.ts";

const [client, slot, count, port] = Deno.args;
const login = { ...LOGIN, port: Number(port) };
const publication = "feed";

/** Each calls `take` with the id of every inserted row. */
const CLIENTS: Record<string, (take: (id: unknown) => void) => Promise<unknown>> = {
  async howdah(take) {
    const { openChangeFeed } = await import("../replication/mod.ts");
    const feed = await openChangeFeed({ ...login, tls: false }, { publication, slot });
    for await (const event of feed) if (event.kind === "insert") take(event.row.id);
  },
  async postgres_js(take) {
    const { default: postgres } = await load("npm:postgres@4.3.0");
    const sql = postgres({ ...login, publications: publication, slot });
    await sql.subscribe("insert", (row: { id: number }) => take(row.id));
  },
  async pg(take) {
    const { LogicalReplicationService, PgoutputPlugin } = await load(
      "npm:pg-logical-replication@2.5.0",
    );
    // By default it answers every message, which is far slower.
    const service = new LogicalReplicationService(login, {
      acknowledge: { auto: false, timeoutSeconds: 10 },
    });
    service.on("data", (lsn: string, message: { tag: string; new: { id: number } }) => {
      if (message.tag === "insert") take(message.new.id);
      else if (message.tag === "commit") service.acknowledge(lsn);
    });
    const plugin = new PgoutputPlugin({ protoVersion: 1, publicationNames: [publication] });
    await service.subscribe(plugin, slot);
  },
  /** Decodes nothing, and so shows how fast the server can send. */
  async server(take) {
    const { resolveConfig } = await import("../connection/config/config.ts");
    const { Link } = await import("../replication/link.ts");
    const { Progress } = await import("../replication/progress.ts");
    const { WAL_DATA, WAL_HEADER_BYTES, WalStream } = await import("../replication/wal_stream.ts");
    const link = await Link.open(resolveConfig({ ...login, tls: false }), 0);
    const stream = link.send(new WalStream(slot, [publication], new Progress()));
    const insert = "I".charCodeAt(0);
    for (let id = 0; await stream.refill();) {
      while (stream.step()) {
        const { bytes, from } = stream;
        if (bytes[from] === WAL_DATA && bytes[from + WAL_HEADER_BYTES] === insert) take(++id);
      }
    }
  },
};

const cpuMs = (): number => {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
};
const total = Number(count);
let seen = 0;
let start = { wall: 0, cpu: 0 };
await CLIENTS[client]((id) => {
  if (id !== ++seen) throw new Error(`${client} gave the row ${id} in place of ${seen}`);
  if (seen === 1) start = { wall: performance.now(), cpu: cpuMs() };
  if (seen < total) return;
  console.log(JSON.stringify({ wall: performance.now() - start.wall, cpu: cpuMs() - start.cpu }));
  Deno.exit(0);
});
