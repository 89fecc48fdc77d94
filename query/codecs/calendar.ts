/** A date and time as the server writes them. Year 0 is 1 BC. */
export interface Civil {
  year: number;
  month: number;
  day: number;
  hour: number;
  minute: number;
  second: number;
  /** The whole fraction of the second, 0 to 999,999. */
  micros: number;
  /** Seconds east of UTC. */
  offset: number;
}

export const DAY_MS = 86_400_000;
/** The server counts from 2000-01-01. */
export const POSTGRES_EPOCH_MS = 946_684_800_000;

const ISO =
  /^(\d{4,7})-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?(?:([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?)?)?( BC)?$/;

/** Parses a date or timestamp, and hands finite ones to `build`. */
export function parseCivil<T>(text: string, build: (civil: Civil) => T): T | number {
  const match = ISO.exec(text);
  if (!match) {
    if (text === "infinity") return Infinity;
    if (text === "-infinity") return -Infinity;
    throw new Error("the date is not in ISO format; keep DateStyle set to ISO");
  }
  const offset = +(match[9] ?? 0) * 3600 + +(match[10] ?? 0) * 60 +
    +(match[11] ?? 0);
  return build({
    year: match[12] ? 1 - +match[1] : +match[1],
    month: +match[2],
    day: +match[3],
    hour: +(match[4] ?? 0),
    minute: +(match[5] ?? 0),
    second: +(match[6] ?? 0),
    micros: fractionToMicros(match[7]),
    offset: match[8] === "-" ? -offset : offset,
  });
}

export function fractionToMicros(digits: string | undefined): number {
  return digits ? +digits * 10 ** (6 - digits.length) : 0;
}

/** Milliseconds since 1970, the fraction cut. Unlike `Date.UTC`, for any year. */
export function epochMilliseconds(civil: Civil): number {
  // Counting years from March puts the leap day last.
  const year = civil.month > 2 ? civil.year : civil.year - 1;
  const dayOfYear = Math.floor((153 * ((civil.month + 9) % 12) + 2) / 5) +
    civil.day - 1;
  const days = year * 365 + Math.floor(year / 4) - Math.floor(year / 100) +
    Math.floor(year / 400) + dayOfYear - 719_468;
  const seconds = civil.hour * 3600 + civil.minute * 60 + civil.second -
    civil.offset;
  return days * DAY_MS + seconds * 1000 + Math.floor(civil.micros / 1000);
}

export function pad(value: number, width = 2): string {
  return String(value).padStart(width, "0");
}

/** Writes a date, followed by `time` and the era. */
export function formatDay(
  { year, month, day }: Pick<Civil, "year" | "month" | "day">,
  time = "",
): string {
  const date = `${pad(year > 0 ? year : 1 - year, 4)}-${pad(month)}-${pad(day)}`;
  return `${date}${time}${year > 0 ? "" : " BC"}`;
}

export function formatOffset(offset: number): string {
  const size = Math.abs(offset);
  const hours = pad(Math.floor(size / 3600));
  const minutes = pad(Math.floor(size / 60) % 60);
  const seconds = size % 60 ? `:${pad(size % 60)}` : "";
  return `${offset < 0 ? "-" : "+"}${hours}:${minutes}${seconds}`;
}
