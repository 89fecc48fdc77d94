import assert from "node:assert/strict";
import { anyText, fc } from "./fast_check.ts";
import { newClient, warm } from "./server.ts";

const same = (arbitrary) => arbitrary.map((value) => ({ sent: value, expected: value }));
const written = (arbitrary, write) =>
  arbitrary.map((value) => ({ sent: write(value), expected: value }));

const instant = fc.oneof(
  ...[["-004000", "+200000"], ["0000", "0101"], ["1850", "2040"]].map(([from, to]) =>
    fc.date({
      min: new Date(`${from}-01-01T00:00Z`),
      max: new Date(`${to}-01-01T00:00Z`),
      noInvalidDate: true,
    })
  ),
  fc.constantFrom(new Date(2024, 0, 1, 0, 30), new Date(1999, 11, 31, 23, 59, 59, 999)),
);
// In the hour that clocks repeat, a timestamp without a zone cannot tell which was meant.
const unambiguous = instant.filter((date) =>
  new Date(date - 86_400_000).getTimezoneOffset() >= date.getTimezoneOffset()
);
const infinite = fc.constantFrom(Infinity, -Infinity);
const day = instant.map((date) => ({
  sent: date,
  expected: new Date(
    new Date(0).setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate()),
  ),
}));
const json = fc.dictionary(
  anyText,
  fc.oneof(anyText, fc.integer(), fc.array(fc.boolean()), fc.constant(null)),
  { noNullPrototype: true, maxKeys: 3 },
);
const coordinate = fc.integer({ min: -4000, max: 4000 }).map((n) => String(n / 4));
const plainRecord = (model) => fc.record(model, { noNullPrototype: true });
const point = plainRecord({ x: coordinate, y: coordinate });
const points = fc.array(point, { minLength: 1, maxLength: 4 });
const pointText = ({ x, y }) => `(${x},${y})`;
const pairText = ({ a, b }) => `(${pointText(a)},${pointText(b)})`;
const two = (max) => fc.nat(max).map((n) => String(n).padStart(2, "0"));
const time = fc.tuple(two(23), two(59), two(59)).map((parts) => parts.join(":"));

const TYPES = {
  bool: same(fc.boolean()),
  int2: same(fc.integer({ min: -32768, max: 32767 })),
  int4: same(fc.integer()),
  int8: same(fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })),
  xid: same(fc.nat(2 ** 32 - 1)),
  float4: same(
    fc.oneof(
      fc.integer({ min: -99_999, max: 99_999 }).map((n) => n / 100),
      infinite,
      fc.constant(NaN),
    ),
  ),
  float8: written(fc.integer().map((n) => String(n / 8)), Number),
  numeric: same(fc.bigInt().map((n) => `${n}.50`)),
  oid: same(fc.nat(2 ** 32 - 1).map(String)),
  bytea: same(fc.uint8Array({ maxLength: 80 })),
  json: same(json),
  jsonb: same(json),
  text: same(anyText),
  varchar: same(anyText),
  bpchar: same(anyText),
  name: same(anyText.filter((text) => text.length < 16)),
  date: fc.oneof(day, same(infinite)),
  timestamp: same(fc.oneof(unambiguous, infinite)),
  timestamptz: same(fc.oneof(instant, infinite)),
  time: same(time),
  timetz: same(time.map((text) => `${text}-03:30`)),
  uuid: same(fc.uuid()),
  inet: same(fc.ipV4()),
  cidr: same(fc.ipV4().map((address) => `${address}/32`)),
  macaddr: same(fc.array(two(99), { minLength: 6, maxLength: 6 }).map((parts) => parts.join(":"))),
  regtype: same(fc.constantFrom("integer", "timestamp with time zone", '"char"')),
  tid: written(
    fc.tuple(fc.bigInt({ min: 0n, max: 2n ** 32n - 1n }), fc.bigInt({ min: 0n, max: 65535n })),
    (tid) => `(${tid})`,
  ),
  point: written(point, pointText),
  line: written(
    plainRecord({ a: fc.constant("1"), b: coordinate, c: coordinate }),
    ({ a, b, c }) => `{${a},${b},${c}}`,
  ),
  lseg: written(plainRecord({ a: point, b: point }), pairText),
  box: written(point.map((b) => ({ a: { x: "2000", y: "2000" }, b })), pairText),
  circle: written(
    plainRecord({ point, radius: fc.nat().map(String) }),
    (c) => `<${pointText(c.point)},${c.radius}>`,
  ),
  path: written(points, (all) => `[${all.map(pointText)}]`),
  polygon: written(points, (all) => `(${all.map(pointText)})`),
};

/** Checks every type in this process's time zone, and gives the number of results compared. */
export async function checkRoundTrips(serverZone) {
  const options = { TimeZone: serverZone };
  await using binary = newClient({ options });
  await using text = newClient({ options, controls: { statementCache: false } });
  let compared = 0;
  for (const [type, arbitrary] of Object.entries(TYPES)) {
    const items = fc.array(fc.option(arbitrary), { maxLength: 4 });
    await fc.assert(
      fc.asyncProperty(arbitrary, items, async (one, many) => {
        const shapes = (key) => {
          const list = many.map((item) => item && item[key]);
          return [one[key], list, list.length > 0 ? [list, list] : []];
        };
        // Only a literal can use the semicolons that separate boxes.
        const boxes = (list) =>
          `{${list.map((item) => Array.isArray(item) ? boxes(item) : item ?? "NULL").join(";")}}`;
        const args = shapes("sent").map((value, i) =>
          type === "box" && i > 0 ? boxes(value) : value
        );
        const query = `SELECT $1::${type}, $2::${type}[], $3::${type}[]`;
        for (
          const { rows } of [await text.queryArray(query, args), ...await warm(binary, query, args)]
        ) {
          assert.deepEqual(rows[0], shapes("expected"), type);
          compared++;
        }
      }),
      { numRuns: /time|date/.test(type) ? 100 : 15 },
    );
  }
  return compared;
}
