import { fractionToMicros, pad } from "./calendar.ts";
import { type Codec, malformed } from "./codec.ts";

const SECOND = 1_000_000n;
const MINUTE = 60n * SECOND;
const HOUR = 60n * MINUTE;

/**
 * A PostgreSQL interval. Its three parts stay apart because months and days
 * have no fixed length.
 */
export class Interval {
  /** Whole months; a year is twelve. */
  readonly months: number;
  /** Whole days. */
  readonly days: number;
  /** The time part. It can exceed what a number holds exactly. */
  readonly microseconds: bigint;

  /** Creates an interval; parts left out are zero. */
  constructor(
    parts: { months?: number; days?: number; microseconds?: bigint | number } = {},
  ) {
    const { months = 0, days = 0, microseconds = 0n } = parts;
    const whole = [months, days, Number(microseconds)].every(Number.isInteger);
    if (!whole) {
      throw new RangeError("Cannot create an Interval: its parts must be integers");
    }
    this.months = months + 0;
    this.days = days + 0;
    this.microseconds = BigInt(microseconds);
  }

  /** The interval in ISO 8601, which the server reads under any IntervalStyle. */
  toString(): string {
    const negative = this.microseconds < 0n;
    const sign = negative ? "-" : "";
    const size = negative ? -this.microseconds : this.microseconds;
    const seconds = `${size % MINUTE / SECOND}.${pad(Number(size % SECOND), 6)}`;
    return `P${this.months}M${this.days}DT${sign}${size / HOUR}H` +
      `${sign}${size % HOUR / MINUTE}M${sign}${seconds}S`;
  }

  /** The same as `toString()`, since JSON has no bigint. */
  toJSON(): string {
    return this.toString();
  }
}

const UNIT_OF_ISO_LETTER: Record<string, string> = {
  Y: "year",
  M: "mon",
  D: "day",
  TH: "hour",
  TM: "min",
  TS: "sec",
};
const FIELD =
  / ?([+-]?)(?:(\d+):(\d\d):(\d\d)(?:\.(\d{1,6}))?|(\d+)-(\d+)|(\d+)(?:\.(\d{1,6}))?(?: (year|mon|day|hour|min|sec)s?)?)/y;

/** Rewrites the `iso_8601` style with the unit names of the other three. */
function spellOut(iso: string): string {
  const timeStart = iso.includes("T") ? iso.indexOf("T") : iso.length;
  return iso.replace(/[A-Z]/g, (letter, at: number) => {
    const unit = UNIT_OF_ISO_LETTER[at > timeStart ? `T${letter}` : letter];
    return unit ? ` ${unit} ` : "";
  }).trimEnd();
}

/** Reads all four values of IntervalStyle. */
function parseInterval(source: string): Interval | number {
  if (source === "infinity") return Infinity;
  if (source === "-infinity") return -Infinity;
  let text = source[0] === "P" ? spellOut(source) : source.replace(/^@ /, "");
  // "ago" negates every field, and so does sql_standard's single leading sign.
  const negated = / ago$|^-(?=\d+ \d+:)/;
  const direction = negated.test(text) ? -1 : 1;
  text = text.replace(negated, "");

  const parts = { months: 0, days: 0, microseconds: 0n };
  FIELD.lastIndex = 0;
  do {
    const field = FIELD.exec(text);
    if (!field) throw malformed("interval");
    const [, minus, hh, mm, ss, ff, years, months, count, fraction, unit] = field;
    const sign = minus === "-" ? -direction : direction;
    let time = BigInt(fractionToMicros(ff ?? fraction));
    if (hh) time += BigInt(hh) * HOUR + BigInt(mm) * MINUTE + BigInt(ss) * SECOND;
    else if (years) parts.months += sign * (+years * 12 + +months);
    else if (unit === "year") parts.months += sign * +count * 12;
    else if (unit === "mon") parts.months += sign * +count;
    else if (unit === "hour") time += BigInt(count) * HOUR;
    else if (unit === "min") time += BigInt(count) * MINUTE;
    else if (unit === "sec") time += BigInt(count) * SECOND;
    else parts.days += sign * +count;
    parts.microseconds += BigInt(sign) * time;
  } while (FIELD.lastIndex < text.length);
  return new Interval(parts);
}

export const intervalCodec: Codec = { parse: parseInterval };
