import {
  type Civil,
  DAY_MS,
  epochMilliseconds,
  formatDay,
  formatOffset,
  pad,
  parseCivil,
  POSTGRES_EPOCH_MS,
} from "./calendar.ts";
import { type Codec, malformed } from "./codec.ts";
import { int32At } from "./numbers.ts";

const INT32_MAX = 0x7fffffff;
const INT32_MIN = -0x80000000;
const MAX_DATE_MS = 8.64e15;

function instant(milliseconds: number): Date {
  if (!(Math.abs(milliseconds) <= MAX_DATE_MS)) {
    throw new RangeError("the value is outside the range of a JavaScript Date");
  }
  return new Date(milliseconds);
}

/** The instant at which local clocks show what UTC clocks show at `wall`. */
function localInstant(wall: number): Date {
  const utc = instant(wall);
  const year = utc.getUTCFullYear();
  const time = wall - Math.floor(wall / DAY_MS) * DAY_MS;
  const local = new Date(year, utc.getUTCMonth(), utc.getUTCDate(), 0, 0, 0, time);
  if (year >= 0 && year < 100) {
    // The constructor takes these years for 1900 to 1999.
    local.setFullYear(year, utc.getUTCMonth(), utc.getUTCDate());
    local.setHours(0, 0, 0, time);
  }
  return instant(local.getTime());
}

function timestampCodecOf(build: (milliseconds: number) => Date): Codec {
  const fromCivil = (civil: Civil): Date => build(epochMilliseconds(civil));
  return {
    parse: (text) => parseCivil(text, fromCivil),
    readBinary(bytes, start, end) {
      if (end - start !== 8) throw malformed("timestamp");
      const high = int32At(bytes, start);
      const low = int32At(bytes, start + 4) >>> 0;
      if (high === INT32_MAX && low === 0xffffffff) return Infinity;
      if (high === INT32_MIN && low === 0) return -Infinity;
      // 2^32 is 4,294,967 * 1000 + 296: divided in parts, all stays exact.
      const milliseconds = high * 4_294_967 +
        Math.floor((high * 296 + low) / 1000);
      return build(milliseconds + POSTGRES_EPOCH_MS);
    },
  };
}

export const timestamptzCodec: Codec = timestampCodecOf(instant);
export const timestampCodec: Codec = timestampCodecOf(localInstant);

export const dateCodec: Codec = {
  parse: timestamptzCodec.parse,
  readBinary(bytes, start, end) {
    if (end - start !== 4) throw malformed("date");
    const days = int32At(bytes, start);
    if (days === INT32_MAX) return Infinity;
    if (days === INT32_MIN) return -Infinity;
    return instant(days * DAY_MS + POSTGRES_EPOCH_MS);
  },
};

/** What local clocks show at `date`, with no offset. */
export function localClock(date: Date): Civil {
  return {
    year: date.getFullYear(),
    month: date.getMonth() + 1,
    day: date.getDate(),
    hour: date.getHours(),
    minute: date.getMinutes(),
    second: date.getSeconds(),
    micros: date.getMilliseconds() * 1000,
    offset: 0,
  };
}

/** Writes a `Date` as local time with its offset. */
export function formatDate(date: Date): string {
  if (Number.isNaN(date.getTime())) throw new RangeError("the Date is invalid");
  const clock = localClock(date);
  // getTimezoneOffset() drops the seconds that old offsets have.
  const offset = (epochMilliseconds(clock) - date.getTime()) / 1000;
  const time = `${pad(clock.hour)}:${pad(clock.minute)}:${pad(clock.second)}`;
  const fraction = pad(date.getMilliseconds(), 3);
  return formatDay(clock, `T${time}.${fraction}${formatOffset(offset)}`);
}
