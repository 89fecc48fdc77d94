import { parseInfinity } from "./dates.ts";

const INTERVAL =
  /^(?:(\S+) years? ?)?(?:(\S+) mons? ?)?(?:(\S+) days? ?)?(?:([+-]?)(\d+):(\d\d):(\d\d)(?:\.(\d+))?)?$/;

/** An interval as pg gives it: only the units that are not zero are properties. */
class PostgresInterval {
  declare years?: number;
  declare months?: number;
  declare days?: number;
  declare hours?: number;
  declare minutes?: number;
  declare seconds?: number;
  declare milliseconds?: number;

  toISOString(): string {
    const { years = 0, months = 0, days = 0, hours = 0, minutes = 0 } = this;
    const seconds = Number(((this.seconds ?? 0) + (this.milliseconds ?? 0) / 1000).toFixed(6));
    return `P${years}Y${months}M${days}DT${hours}H${minutes}M${seconds}S`;
  }

  toISO(): string {
    return this.toISOString();
  }

  toPostgres(): string {
    return this.toISOString();
  }
}

export function parseInterval(text: string): PostgresInterval | number {
  const match = INTERVAL.exec(text);
  if (!match) {
    const infinity = parseInfinity(text);
    if (infinity) return infinity;
    throw new Error("Cannot read an interval: the session's IntervalStyle must be postgres");
  }
  const [, years, months, days, sign, hours, minutes, seconds, fraction = ""] = match;
  const direction = sign === "-" ? -1 : 1;
  const units = {
    years: Number(years),
    months: Number(months),
    days: Number(days),
    hours: direction * Number(hours),
    minutes: direction * Number(minutes),
    seconds: direction * Number(seconds),
    milliseconds: direction * Number(fraction.padEnd(6, "0")) / 1000,
  };
  const present = Object.entries(units).filter(([, amount]) => amount);
  return Object.assign(new PostgresInterval(), Object.fromEntries(present));
}
