// Bun's built-in client. It has no cursors or COPY, so it takes part in few workloads.

import { type Driver, LOGIN, type Row, type Target } from "./driver.ts";

type Part = "point" | "lockedPoint" | "insert" | "rowsOf" | "objects" | "readThenWrite" | "end";

export function open({ port, ca, connections }: Target): Pick<Driver, Part> {
  const { SQL } = (globalThis as Row).Bun;
  const tls = ca ? { ca, rejectUnauthorized: true } : false;
  const sql = new SQL({ ...LOGIN, port, max: connections, tls });
  return {
    point: (id) => sql`SELECT id, name, score FROM points WHERE id = ${id}`,
    lockedPoint: (id) => sql`SELECT id, name, score FROM locked WHERE id = ${id}`,
    insert: (n) => sql`INSERT INTO sink VALUES (${n}, ${`name ${n}`}, ${n * 7}) RETURNING id`,
    rowsOf: (result) => result,
    // As a template with no arguments, which it prepares.
    objects: (text) => sql(Object.defineProperty([text], "raw", { value: [text] })),
    readThenWrite: (id) =>
      sql.begin(async (tx: Row) => {
        const [row] = await tx`SELECT id, name, score FROM points WHERE id = ${id}`;
        await tx`INSERT INTO sink VALUES (${row.id}, ${row.name}, ${row.score})`;
        return row;
      }),
    end: () => sql.close(),
  };
}
