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
import { asCalendarDay, isCalendarDay } from "./calendar_day.ts";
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
  parse: (text) => parseCivil(text, (civil) => asCalendarDay(instant(epochMilliseconds(civil)))),
  readBinary(bytes, start, end) {
    if (end - start !== 4) throw malformed("date");
    const days = int32At(bytes, start);
    if (days === INT32_MAX) return Infinity;
    if (days === INT32_MIN) return -Infinity;
    return asCalendarDay(instant(days * DAY_MS + POSTGRES_EPOCH_MS));
  },
};

/** What local clocks show at `date`, with no offset. For a `date` that was read, UTC clocks. */
export function clockAt(date: Date): Civil {
  if (isCalendarDay(date)) {
    const [year, month, day] = [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()];
    return { year, month, day, hour: 0, minute: 0, second: 0, micros: 0, offset: 0 };
  }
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

/** Writes a `Date` as the time on its clock, with the offset. */
export function formatDate(date: Date): string {
  if (Number.isNaN(date.getTime())) throw new RangeError("the Date is invalid");
  const clock = clockAt(date);
  // getTimezoneOffset() drops the seconds that old offsets have.
  const offset = (epochMilliseconds(clock) - date.getTime()) / 1000;
  const time = `${pad(clock.hour)}:${pad(clock.minute)}:${pad(clock.second)}`;
  const fraction = pad(date.getMilliseconds(), 3);
  return formatDay(clock, `T${time}.${fraction}${formatOffset(offset)}`);
}
