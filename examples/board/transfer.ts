// Moves tasks in and out as CSV files, with COPY.

import { type Queryable, sql } from "@howdah/postgres";
import { badLine, parseCsv } from "./csv.ts";
import { type BoardStatus, countDoing } from "./db.generated.ts";
import { parseStatus, parseTitle } from "./input.ts";
import { Refusal } from "./refusal.ts";
import { DOING_IS_FULL, DOING_LIMIT, SERIALIZABLE } from "./tasks.ts";

// A spreadsheet may run a cell that starts like this. Export puts an apostrophe before such a
// title, and import takes it off. A title's own apostrophes count, so that they come back too.
const FORMULA_START = String.raw`(?='*[-=+@ \t\r\n])`;
const ADDED_APOSTROPHE = new RegExp(`^'${FORMULA_START}`);

/** A download that stalls would otherwise keep its connection from the pool. */
const EXPORT_TIMEOUT_MS = 60_000;

/** Streams all tasks, no faster than they are read. */
export async function exportTasks(db: Queryable): Promise<ReadableStream<Uint8Array>> {
  const copy = sql`
    COPY (
      SELECT regexp_replace(title, ${sql.literal(`^${FORMULA_START}`)}, '''') AS title, status
      FROM board.tasks ORDER BY id
    ) TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE (title))`;
  const csv = db.copyTo(copy, { timeout: EXPORT_TIMEOUT_MS });
  // Until the response starts, a failure can still get its own status.
  const reader = csv.getReader();
  const { value: firstChunk } = await reader.read();
  reader.releaseLock();
  return csv.pipeThrough(
    new TransformStream({
      start(output): void {
        // Without the mark, Excel reads the file in a legacy code page.
        output.enqueue(new TextEncoder().encode("\ufeff"));
        output.enqueue(firstChunk);
      },
    }),
  );
}

/** Adds all of a file's tasks or none, and gives their number. */
export async function importTasks(db: Queryable, file: Uint8Array): Promise<number> {
  // Read before the transaction, whose callback may run more than once.
  const tasks = readTasks(file);
  const doing = tasks.filter(({ status }) => status === "doing");
  return await db.transaction(async (tx) => {
    const room = Math.max(0, DOING_LIMIT - (await countDoing(tx)).doing);
    if (doing.length > room) throw badLine(doing[room].line, DOING_IS_FULL, 409);
    return await tx.copyRows(["board", "tasks"], ["title", "status"], tasks);
  }, SERIALIZABLE);
}

function readTasks(file: Uint8Array): { line: number; title: string; status: BoardStatus }[] {
  const [header, ...rows] = parseCsv(file);
  if (!header) throw new Refusal("The file is empty");
  const names = header.fields.map((name) => name.trim().toLowerCase());
  const [titleAt, statusAt] = ["title", "status"].map((name) => {
    if (names.filter((other) => other === name).length === 1) return names.indexOf(name);
    const found = JSON.stringify(header.fields).slice(0, 100);
    throw badLine(header.line, `The header must have one column named "${name}", but is ${found}`);
  });

  return rows.map(({ line, fields }) => {
    if (fields.length !== names.length) {
      throw badLine(line, `Expected ${names.length} fields, but found ${fields.length}`);
    }
    try {
      const title = parseTitle(fields[titleAt].replace(ADDED_APOSTROPHE, ""));
      return { line, title, status: parseStatus(fields[statusAt].trim().toLowerCase()) };
    } catch (error) {
      throw error instanceof Refusal ? badLine(line, error.message) : error;
    }
  });
}
