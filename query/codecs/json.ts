import type { Codec } from "./codec.ts";

export function formatJson(value: unknown): string {
  const text = JSON.stringify(value);
  if (text === undefined) {
    throw new TypeError(`a value of type ${typeof value} has no JSON form`);
  }
  return text;
}

export const jsonCodec: Codec = {
  parse: (text) => JSON.parse(text),
  format: formatJson,
};
