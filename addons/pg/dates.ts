const TIMESTAMP =
  /^(\d{4,})-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:([+-])([\d:]+))?)?( BC)?$/;
// The calendar repeats, weekdays and all, after this many years.
const CYCLE_YEARS = 400;
const CYCLE_MS = 146_097 * 86_400_000;

/** Reads `infinity` and `-infinity`, which dates and intervals share. */
export function parseInfinity(text: string): number | undefined {
  return text === "infinity" ? Infinity : text === "-infinity" ? -Infinity : undefined;
}

/** Reads a date or a timestamp. One without an offset is in local time. */
export function parseDate(text: string): Date | number {
  const match = TIMESTAMP.exec(text);
  if (!match) {
    const infinity = parseInfinity(text);
    if (infinity) return infinity;
    throw new Error("Cannot read a date: the session's DateStyle must be ISO");
  }
  const [count, month, day, hour, minute, second] = match.slice(1, 7).map((part) => +(part ?? 0));
  const [fraction = "", sign, offset, era] = match.slice(7);
  const year = era ? 1 - count : count;
  const millisecond = Number(fraction.padEnd(3, "0").slice(0, 3));
  // Date takes the years 0 to 99 as 1900 to 1999, so those are built one cycle later.
  const cycles = year >= 0 && year < 100 ? 1 : 0;
  const parts = [
    year + cycles * CYCLE_YEARS,
    month - 1,
    day,
    hour,
    minute,
    second,
    millisecond,
  ] as const;
  const time = sign ? Date.UTC(...parts) - offsetMs(sign, offset) : new Date(...parts).getTime();
  return new Date(time - cycles * CYCLE_MS);
}

function offsetMs(sign: string, offset: string): number {
  const [hours, minutes = 0, seconds = 0] = offset.split(":").map(Number);
  return (sign === "-" ? -1000 : 1000) * (hours * 3600 + minutes * 60 + seconds);
}
