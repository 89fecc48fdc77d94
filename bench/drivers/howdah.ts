import { Client, type ClientOptions, Pool, type Queryable } from "../../mod.ts";
import { type Driver, LOGIN, type Target } from "./driver.ts";

export function open({ port, ca, connections }: Target): Driver & { db: Queryable } {
  const { host: hostname, ...login } = LOGIN;
  const tls = ca ? { caCertificates: [ca] } : { enabled: false };
  const options: ClientOptions = { ...login, hostname, port, tls };
  const db = connections > 1 ? new Pool(options, { size: connections }) : new Client(options);
  return {
    db,
    point: (id) => db.queryObject`SELECT id, name, score FROM points WHERE id = ${id}`,
    rowsOf: (result) => result.rows,
    objects: async (text) => (await db.queryObject(text)).rows,
    arrays: async (text) => (await db.queryArray(text)).rows,
    insertUnawaited: (count) =>
      db.transaction((tx) =>
        Promise.all(Array.from(
          { length: count },
          (_, n) => tx.queryArray`INSERT INTO sink VALUES (${n}, ${`name ${n}`}, ${n * 7})`,
        ))
      ),
    async cursor(text, batchSize, each) {
      for await (const rows of db.cursor({ text, batchSize }).batches()) rows.forEach(each);
    },
    copyIn: (text, chunks) => db.copyFrom(text, chunks),
    copyOut: (text) => Promise.resolve(db.copyTo(text)),
    end: () => db.end(),
  };
}
