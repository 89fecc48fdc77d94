// Howdah alone: how time and memory grow, and what its own features gain.
// With a case's name, this runs that case and prints the sample as JSON.

import { paginate } from "../addons/paginate/mod.ts";
import { sql } from "../mod.ts";
import type { Driver, Row } from "./drivers/driver.ts";
import { open } from "./drivers/howdah.ts";
import { combine, measurePass, type Sample } from "./measure.ts";
import { checkSink, copyChunks, expect, mixed, sumTo, type Workload } from "./workloads.ts";

type Case = Omit<Workload, "title">;
const db = (driver: Driver) => (driver as ReturnType<typeof open>).db;
const once = (units: number): Pick<Case, "passes" | "units"> => ({ passes: [0, 1], units });
const streamOf = (millions: number): string =>
  new Array(millions).fill("TABLE stream").join(" UNION ALL ");

function value(megabytes: number): Case {
  return {
    passes: [1, 2],
    units: 1,
    run: (driver) => driver.arrays(`SELECT repeat(repeat('x', 1000), ${megabytes * 1000})`),
    check: ([[text]]) => expect(text.length, megabytes * 1e6, "length"),
  };
}

function cursor(millions: number, inBatches = false): Case {
  return {
    ...once(millions * 1e6),
    async run(driver) {
      let sum = 0;
      const cursor = db(driver).cursor<Row>(streamOf(millions));
      if (inBatches) {
        for await (const rows of cursor.batches()) rows.forEach(({ id }) => sum += id);
      } else for await (const { id } of cursor) sum += id;
      return sum;
    },
    check: (sum) => expect(sum, sumTo(1e6) * millions, "sum"),
  };
}

function copyOut(millions: number): Case {
  return {
    ...once(millions * 1e6),
    async run(driver) {
      let lines = 0;
      for await (const chunk of await driver.copyOut(`COPY (${streamOf(millions)}) TO STDOUT`)) {
        for (let i = 0; i < chunk.length; i++) if (chunk[i] === 10) lines++;
      }
      return lines;
    },
    check: (lines) => expect(lines, millions * 1e6, "row count"),
  };
}

function copyIn(millions: number): Case {
  function* chunks(): Generator<Uint8Array> {
    const [chunk] = copyChunks(2_500);
    for (let i = 0; i < millions * 400; i++) yield chunk;
  }
  return {
    ...once(millions * 1e6),
    run: (driver) => driver.copyIn("COPY sink FROM STDIN", chunks()),
    async check(count, driver) {
      expect(count, millions * 1e6, "row count");
      await driver.objects("TRUNCATE sink");
    },
  };
}

function* rows(first: number, count: number): Generator<object> {
  for (let id = first; id < first + count; id++) yield { id, name: `name ${id}`, score: id * 7 };
}

function load(millions: number, run: Case["run"]): Case {
  return {
    ...once(millions * 1e6),
    run,
    check: (_, driver) => checkSink(driver, millions * 1e6, 1),
  };
}

const copyRows = (millions: number): Case =>
  load(
    millions,
    (driver) => db(driver).copyRows("sink", ["id", "name", "score"], rows(1, millions * 1e6)),
  );

/** Turning a million numbers into text fills a cache in V8, which would hide the driver's memory. */
function copyRowsFlat(millions: number): Case {
  function* plainRows(): Generator<object> {
    for (let id = 0; id < millions * 1e6; id++) yield { id, name: "name", score: id * 7 };
  }
  return {
    ...copyIn(millions),
    run: (driver) => db(driver).copyRows("sink", ["id", "name", "score"], plainRows()),
  };
}

const multiRowInsert = load(1, (driver) =>
  db(driver).transaction(async (tx) => {
    for (let first = 1; first <= 1e6; first += 1_000) {
      await tx.queryArray`INSERT INTO sink ${sql.insert([...rows(first, 1_000)])}`;
    }
  }));

function compose(count: number): Case {
  return {
    passes: [20, 20],
    units: count,
    run() {
      let query = sql`SELECT 0`;
      for (let n = 0; n < count; n++) query = sql`${query} + ${n}`;
      return Promise.resolve(query.args);
    },
    check: (args) => expect(args.length, count, "argument count"),
  };
}

/** A page of 50 of a million indexed rows, the first or the last. */
function page(isLast: boolean): Case {
  const read = (driver: Driver, where: object) =>
    paginate<Row>(db(driver), sql`TABLE pages`, {
      orderBy: [["score", "desc"], ["id", "asc"]],
      ...where,
    });
  let after: string | undefined;
  return {
    passes: [300, 1_000],
    units: 50,
    async run(driver) {
      if (isLast) after ??= (await read(driver, { last: 51 })).cursors[0];
      return await read(driver, { first: 50, after });
    },
    check({ rows, pageInfo }) {
      expect(rows.length, 50, "row count");
      expect(rows[0].score, isLast ? 0 : 999, "score");
      expect(pageInfo.hasNextPage, !isLast, "hasNextPage");
    },
  };
}

/** Pairs of cases. The report gives the second's cost as a multiple of the first's. */
export const PAIRS: Record<string, [Case, Case]> = {
  "50,000 rows, then 500,000": [mixed("objects"), mixed("objects", 10)],
  "A 40 MB value, then 400 MB": [value(40), value(400)],
  "Cursor, row by row: 1 million, then 10": [cursor(1), cursor(10)],
  "Cursor, in batches: 1 million, then 10": [cursor(1, true), cursor(10, true)],
  "copyTo: 1 million rows, then 10": [copyOut(1), copyOut(10)],
  "copyFrom: 1 million rows, then 10": [copyIn(1), copyIn(10)],
  "copyRows: 1 million rows, then 10": [copyRowsFlat(1), copyRowsFlat(10)],
  "1 million rows by copyRows, then by 1,000-row INSERTs": [copyRows(1), multiRowInsert],
  "paginate on 1 million rows: the first page, then the last": [page(false), page(true)],
  "Nesting 1,000 sql fragments, then 10,000": [compose(1_000), compose(10_000)],
};

if (import.meta.main) {
  const [pair, index, port] = Deno.args;
  const driver = open({ port: Number(port), connections: 1 });
  const chosen = PAIRS[pair][Number(index)];
  const [warmUp, timed] = chosen.passes;
  const samples: Sample[] = [];
  while (samples.length < warmUp + timed) samples.push(await measurePass(chosen, driver));
  console.log(JSON.stringify(combine(samples.slice(warmUp))));
  await driver.end();
}
