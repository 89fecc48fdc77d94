import { Buffer } from "node:buffer";
import { Oid, type OidType } from "../../mod.ts";
import { parseDate } from "./dates.ts";
import { parseInterval } from "./interval.ts";

type Parser = (text: string) => unknown;

const asText: Parser = (text) => text;

/** The types that pg parses, along with their arrays. */
const SCALARS = {
  bool: (text) => text === "t",
  int2: Number,
  int4: Number,
  oid: Number,
  float4: Number,
  float8: Number,
  bytea: parseBytea,
  json: (text) => JSON.parse(text),
  jsonb: (text) => JSON.parse(text),
  date: parseDate,
  timestamp: parseDate,
  timestamptz: parseDate,
  interval: parseInterval,
  point: parsePoint,
} satisfies Partial<Record<OidType, Parser>>;

/** The types that pg leaves as text, but whose arrays it takes apart. */
const TEXT_ELEMENTS = [
  "int8",
  "text",
  "varchar",
  "bpchar",
  "uuid",
  "money",
  "time",
  "timetz",
  "inet",
  "cidr",
  "macaddr",
  "regproc",
  "numrange",
] as const;

const PARSERS = new Map<number, Parser>([
  [Oid.circle, parseCircle],
  // A lone numeric stays text, but in an array pg makes it a number.
  [Oid.numeric_array, arrayOf(Number)],
]);
for (const name of TEXT_ELEMENTS) PARSERS.set(Oid[`${name}_array`], arrayOf(asText));
for (const name of Object.keys(SCALARS) as (keyof typeof SCALARS)[]) {
  PARSERS.set(Oid[name], SCALARS[name]).set(Oid[`${name}_array`], arrayOf(SCALARS[name]));
}

/** Gives what turns a type's text into the value that pg gives by default. */
export function defaultParser(oid: number): Parser {
  return PARSERS.get(oid) ?? asText;
}

function parseBytea(text: string): Buffer {
  if (text.startsWith("\\x")) return Buffer.from(text.slice(2), "hex");
  const unescape = (_: string, code: string) =>
    code === "\\" ? code : String.fromCharCode(parseInt(code, 8));
  return Buffer.from(text.replace(/\\(\\|[0-7]{3})/g, unescape), "latin1");
}

function numbersIn(figure: string): number[] {
  return figure.replace(/[<()>]/g, "").split(",").map(Number);
}

function parsePoint(text: string): unknown {
  const [x, y] = numbersIn(text);
  return { x, y };
}

function parseCircle(text: string): unknown {
  const [x, y, radius] = numbersIn(text);
  return { x, y, radius };
}

export function arrayOf(parseElement: Parser): Parser {
  return (text) => {
    // This skips lower bounds, as in "[0:1]={a,b}".
    let at = text.indexOf("{");
    const readItem = (): unknown => {
      const start = at;
      if (text[start] === "{") return readList();
      if (text[start] === '"') {
        for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === "\\") at++;
        return parseElement(text.slice(start + 1, at++).replace(/\\(.)/gs, "$1"));
      }
      while (at < text.length && text[at] !== "," && text[at] !== "}") at++;
      const bare = text.slice(start, at);
      return bare === "NULL" ? null : parseElement(bare);
    };
    const readList = (): unknown[] => {
      const items = [];
      for (at++; at < text.length && text[at] !== "}";) {
        items.push(readItem());
        if (text[at] === ",") at++;
      }
      at++;
      return items;
    };
    return readList();
  };
}
