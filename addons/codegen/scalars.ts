// The built-in types that the driver decodes, as TypeScript.

function byName(groups: Record<string, string>): Map<string, string> {
  return new Map(
    Object.entries(groups).flatMap(([names, type]) => names.split(" ").map((name) => [name, type])),
  );
}

function geometry(coordinate: string): Record<string, string> {
  const point = `{ x: ${coordinate}; y: ${coordinate} }`;
  return {
    point,
    line: `{ a: ${coordinate}; b: ${coordinate}; c: ${coordinate} }`,
    "lseg box": `{ a: ${point}; b: ${point} }`,
    circle: `{ point: ${point}; radius: ${coordinate} }`,
    "path polygon": `${point}[]`,
    tid: "[bigint, bigint]",
  };
}

/** Under "auto", only the arrays of these types are taken apart. Infinite dates are numbers. */
export const AUTO: ReadonlyMap<string, string> = byName({
  bool: "boolean",
  "int2 int4 xid float4": "number",
  int8: "bigint",
  bytea: "Uint8Array",
  "json jsonb": "Json",
  "date timestamp timestamptz": "Date | number",
  "float8 numeric oid time timetz uuid inet cidr macaddr text varchar bpchar char name": "string",
  "regclass regcollation regconfig regdictionary regnamespace regoper regoperator": "string",
  "regproc regprocedure regrole regtype": "string",
  ...geometry("string"),
});

export const PLAIN: ReadonlyMap<string, string> = new Map([
  ...AUTO,
  ...byName({
    "int8 float8 oid": "number",
    date: "string",
    "timestamp timestamptz": "Date",
    tid: "[number, number]",
  }),
]);

export const RICH: ReadonlyMap<string, string> = new Map([
  ...AUTO,
  ...byName({
    "float8 oid": "number",
    date: "Temporal.PlainDate | number",
    time: "Temporal.PlainTime",
    timestamp: "Temporal.PlainDateTime | number",
    timestamptz: "Temporal.Instant | number",
    interval: "Interval",
    ...geometry("number"),
  }),
]);

/** What an argument may be under any strategy, besides a value that was read. */
export const INPUTS: ReadonlyMap<string, string> = byName({
  bool: "boolean",
  "int2 int4 xid float4 float8 oid": "number",
  "int8 numeric": "bigint | number | string",
  bytea: "Uint8Array",
  "date timestamp timestamptz": "Date | string",
  "time interval": "string",
});

/** These go back as arguments only under "rich". */
export const SHAPES: ReadonlyMap<string, string> = byName(geometry("string"));
