import pg from "npm:pg@8.23.1";
import { type Driver, load, LOGIN, type Row, type Target } from "./driver.ts";

export function open({ port, ca, connections }: Target): Driver {
  const options = { ...LOGIN, port, ssl: ca ? { ca } : false };
  const pool = new pg.Pool({ ...options, max: connections, pipeline: true });
  let pipelined: Row;
  // Only a client pipelines: a pool gives each query a connection to itself.
  const query = (config: object): Promise<Row> => {
    if (connections > 1) return pool.query(config);
    if (!pipelined) (pipelined = new pg.Client({ ...options, pipeline: true })).connect();
    return pipelined.query(config);
  };
  // Cursors and COPY come from add-on packages, which cannot be pipelined.
  let streaming: Promise<Row> | undefined;
  const submit = async (stream: object): Promise<Row> => {
    const client = await (streaming ??= new pg.Client(options).connect());
    return { stream: client.query(stream) };
  };
  const hangUp = async (): Promise<void> => {
    (await streaming)?.on("error", () => {}).connection.stream.destroy();
    streaming = undefined;
  };
  const copyStreams = async (): Promise<Row> => (await load("npm:pg-copy-streams@7.0.0")).default;
  return {
    point: (id) =>
      query({
        name: "point",
        text: "SELECT id, name, score FROM points WHERE id = $1",
        values: [id],
      }),
    rowsOf: (result) => result.rows,
    objects: async (text) => (await query({ name: text.slice(0, 60), text })).rows,
    arrays: async (text) => (await query({ name: text.slice(0, 60), text, rowMode: "array" })).rows,
    insertUnawaited: (count) =>
      Promise.all([
        query({ text: "BEGIN" }),
        ...Array.from({ length: count }, (_, n) =>
          query({
            name: "insert",
            text: "INSERT INTO sink VALUES ($1, $2, $3)",
            values: [n, `name ${n}`, n * 7],
          })),
        query({ text: "COMMIT" }),
      ]),
    async cursor(text, batchSize, each) {
      const { default: Cursor } = await load("npm:pg-cursor@2.22.1");
      const { stream } = await submit(new Cursor(text));
      for (let rows; (rows = await stream.read(batchSize)).length > 0;) rows.forEach(each);
    },
    async copyIn(text, chunks) {
      const { pipeline } = await load("node:stream/promises");
      await pipeline(chunks, (await submit((await copyStreams()).from(text))).stream);
    },
    async copyOut(text) {
      // Under Deno, a second COPY TO on one connection hangs, so each gets a new one.
      await hangUp();
      return (await submit((await copyStreams()).to(text))).stream;
    },
    async end() {
      await hangUp();
      await Promise.all([pool.end(), pipelined?.end()]);
    },
  };
}
