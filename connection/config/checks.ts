import { ConnectionParamsError } from "../../errors.ts";

/** The longest delay that a timer can hold. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** Values are never quoted back: in a mistyped string, any may be a password. */
export function invalid(setting: string, rule: string, cause?: unknown): ConnectionParamsError {
  return new ConnectionParamsError(`Invalid setting ${setting}: ${rule}`, cause);
}

export function oneOf<const T extends string>(
  setting: string,
  value: string | undefined,
  choices: readonly T[],
): T | undefined {
  if (value === undefined || choices.includes(value as T)) return value as T;
  throw invalid(setting, `it must be one of ${choices.join(", ")}`);
}

export function wholeNumber(
  setting: string,
  value: number | string | undefined,
  min: number,
  max = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (value === undefined) return undefined;
  const number = typeof value === "string" && /^\s*[+-]?\d+\s*$/.test(value)
    ? Number(value)
    : value;
  if (typeof number === "number" && Number.isInteger(number)) {
    if (number >= min && number <= max) return number;
  }
  const upTo = max === Number.MAX_SAFE_INTEGER ? "up" : `to ${max}`;
  throw invalid(setting, `it must be a whole number from ${min} ${upTo}`);
}

/** Gives 0, meaning no limit, for a time too long for a timer. */
export function milliseconds(setting: string, value: number | undefined): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== "number" || !(value >= 0)) {
    throw invalid(setting, "it must be a number of milliseconds, 0 or more");
  }
  return value > MAX_DELAY_MS ? 0 : value;
}

export function checkFunction(setting: string, value: unknown): void {
  if (value !== undefined && typeof value !== "function") {
    throw invalid(setting, "it must be a function");
  }
}

export function checkText(setting: string, value: unknown): void {
  if (value === undefined) return;
  if (typeof value !== "string") throw invalid(setting, "it must be a string");
  if (value.includes("\0")) throw invalid(setting, "it contains a zero byte");
}
