import { logWarning } from "./log.ts";

/** Keys can come from outside, as in a spread of a request's body. */
const MAX_WARNINGS = 200;
const warned = new Set<string>();

/**
 * Makes a check that warns, once for each, of the keys that an options object should not have.
 * `hints` says what to do about a key that is no misspelling.
 */
export function unknownOptionCheck<T>(
  owner: string,
  known: Record<keyof T, true>,
  hints: Record<string, string> = {},
): (options: unknown) => void {
  const names = new Set(Object.keys(known));
  return (options) => {
    if (options === undefined || options === null) return;
    if (typeof options !== "object" || Array.isArray(options)) {
      const kind = Array.isArray(options) ? "an array" : `a ${typeof options}`;
      return warnOnce(`The options of ${owner} are ignored: give an object, not ${kind}`);
    }
    for (const key of Object.keys(options)) {
      if (names.has(key)) continue;
      const start = `The option ${JSON.stringify(key.slice(0, 60))} of ${owner} is unknown`;
      warnOnce(start, () => Object.hasOwn(hints, key) ? hints[key] : suggestion(key, [...names]));
    }
  };
}

export function warnOnce(message: string, remedy?: () => string): void {
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
  warned.add(message);
  logWarning(remedy ? `${message}, and is ignored: ${remedy()}` : message);
}

function suggestion(key: string, names: readonly string[]): string {
  const bare = (name: string): string => name.toLowerCase().replace(/[_-]/g, "");
  const given = bare(key.slice(0, 60));
  const distances = names.map(bare).map((name) => {
    const isPart = Math.min(name.length, given.length) > 3 &&
      (name.includes(given) || given.includes(name));
    const edits = editDistance(given, name) / Math.max(name.length, given.length);
    return isPart ? edits / 2 : edits;
  });
  const least = Math.min(...distances);
  return least <= 0.5
    ? `did you mean "${names[distances.indexOf(least)]}"?`
    : `the options are ${names.join(", ")}`;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j] + +(a[i] !== b[j]), row[j + 1] + 1, next[j] + 1));
    }
    row = next;
  }
  return row[b.length];
}
