/** A key as one value for each key column. */
export type KeyParts = readonly unknown[];

/** Checks a caller's key and copies it, as it is sent only later. */
export function toParts(key: unknown, columns: string | readonly string[]): KeyParts {
  if (key === null) return [null];
  if (typeof columns === "string") return [toPart(key)];
  if (!Array.isArray(key) || key.length !== columns.length) {
    throw new TypeError(
      `Cannot load the key: it must be an array with the values of ${columns.join(", ")}`,
    );
  }
  return Array.from(key, toPart);
}

function toPart(value: unknown): unknown {
  if (value === undefined) throw new TypeError("Cannot load the key: a value is undefined");
  // The server would take it for more keys, and every later key would move.
  if (Array.isArray(value)) throw new TypeError("Cannot load the key: a value is an array");
  if (Number.isInteger(value) && !Number.isSafeInteger(value)) {
    throw new RangeError(
      "Cannot load the key: a number beyond 2^53 may have been rounded; give a bigint or a string",
    );
  }
  if (value instanceof Uint8Array) return new Uint8Array(value);
  if (!(value instanceof Date)) return value;
  if (Number.isNaN(value.getTime())) {
    throw new RangeError("Cannot load the key: a value is an invalid Date");
  }
  return new Date(value);
}

/** Equal for keys that are surely the same. Whether others are is for the server to say. */
export function identityOf(key: KeyParts): unknown {
  return key.some((part) => typeof part === "object") ? key : JSON.stringify(key.map(String));
}

/**
 * Whether this may be a `date` as the driver reads it, at UTC midnight, that it
 * would send as the local day before.
 */
export function slipsADay(value: unknown): value is Date {
  return value instanceof Date && value.getTime() % 86_400_000 === 0 &&
    value.getDate() !== value.getUTCDate();
}

export function utcDayAsLocal(date: Date): Date {
  const noon = new Date(2000, 0, 1, 12);
  noon.setFullYear(date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate());
  return noon;
}
