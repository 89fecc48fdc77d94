import {
  type Civil,
  epochMilliseconds,
  formatDay,
  formatOffset,
  fractionToMicros,
  parseCivil,
} from "./calendar.ts";
import { type Codec, malformed } from "./codec.ts";

// Declared here so that the package type-checks on runtimes without Temporal.
interface TemporalApi {
  PlainDate: new (...fields: number[]) => object;
  PlainTime: new (...fields: number[]) => object;
  PlainDateTime: new (...fields: number[]) => object;
  Instant: new (epochNanoseconds: bigint) => object;
}

interface TemporalValue extends Pick<Civil, "year" | "month" | "day"> {
  offsetNanoseconds: number;
  withCalendar(calendar: string): TemporalValue;
  toPlainTime(): TemporalValue;
  toZonedDateTimeISO(zone: string): TemporalValue;
}

function temporal(): TemporalApi {
  const api = (globalThis as unknown as { Temporal?: TemporalApi }).Temporal;
  if (!api) {
    throw new Error(
      'decodeStrategy "rich" needs Temporal, which this runtime lacks: ' +
        "upgrade it, pass --unstable-temporal to Deno, or load a global polyfill",
    );
  }
  return api;
}

function civilCodec(build: (civil: Civil) => object): Codec {
  return { parse: (text) => parseCivil(text, build) };
}

function splitMicros(micros: number): [number, number] {
  return [Math.floor(micros / 1000), micros % 1000];
}

export const plainDateCodec: Codec = civilCodec(({ year, month, day }) =>
  new (temporal().PlainDate)(year, month, day)
);

export const plainDateTimeCodec: Codec = civilCodec((civil) => {
  const { year, month, day, hour, minute, second, micros } = civil;
  const fields = [year, month, day, hour, minute, second];
  return new (temporal().PlainDateTime)(...fields, ...splitMicros(micros));
});

export const instantCodec: Codec = civilCodec((civil) =>
  new (temporal().Instant)(
    BigInt(epochMilliseconds(civil)) * 1_000_000n +
      BigInt(civil.micros % 1000 * 1000),
  )
);

export const plainTimeCodec: Codec = {
  parse(text) {
    const match = /^(\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?$/.exec(text);
    if (!match) throw malformed("time");
    if (match[1] === "24") {
      throw new RangeError("Temporal.PlainTime cannot hold 24:00:00");
    }
    const fraction = splitMicros(fractionToMicros(match[4]));
    return new (temporal().PlainTime)(+match[1], +match[2], +match[3], ...fraction);
  },
};

/** Writes a Temporal value; gives `undefined` for any other object. */
export function formatTemporal(object: object): string | undefined {
  const value = object as TemporalValue;
  switch ((object as Record<symbol, unknown>)[Symbol.toStringTag]) {
    case "Temporal.PlainDate":
      return formatDay(value.withCalendar("iso8601"));
    case "Temporal.PlainTime":
      return value.toString();
    case "Temporal.PlainDateTime":
      return formatDateTime(value, "");
    case "Temporal.Instant":
      return formatDateTime(value.toZonedDateTimeISO("UTC"), "+00");
    case "Temporal.ZonedDateTime":
      return formatDateTime(value, formatOffset(value.offsetNanoseconds / 1e9));
    case "Temporal.Duration":
      return formatDuration(value.toString());
    // PostgreSQL has no such types, and as JSON they would be stored with quotes.
    case "Temporal.PlainYearMonth":
    case "Temporal.PlainMonthDay":
      return value.toString();
  }
}

function formatDateTime(value: TemporalValue, offset: string): string {
  const time = ` ${value.toPlainTime()}${offset}`;
  return formatDay(value.withCalendar("iso8601"), time);
}

// The server wants a sign on each field, not one in front of them all.
function formatDuration(iso: string): string {
  return iso[0] === "-" ? iso.slice(1).replace(/[\d.]+/g, "-$&") : iso;
}
