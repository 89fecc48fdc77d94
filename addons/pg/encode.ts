import { Buffer } from "node:buffer";
import type { EncodedArg } from "../../mod.ts";
import { formatDate } from "./dates.ts";

// A chain of toPostgres() calls, or a nest of arrays, this deep is a cycle.
const MAX_DEPTH = 32;

/** Encodes an argument by pg's rules. */
export function encodeValue(value: unknown): EncodedArg {
  return encode(value, 0);
}

function encode(value: unknown, depth: number): EncodedArg {
  if (depth > MAX_DEPTH) throw new TypeError("Cannot encode a value: it contains itself");
  if (value === null || value === undefined) return null;
  if (typeof value !== "object") return String(value);
  if (value instanceof Date) return formatDate(value);
  if (ArrayBuffer.isView(value)) {
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  }
  if (Array.isArray(value)) {
    return `{${Array.from(value, (item) => encodeElement(item, depth + 1)).join(",")}}`;
  }
  if ("toPostgres" in value && typeof value.toPostgres === "function") {
    return encode(value.toPostgres((inner: unknown) => encode(inner, depth + 1)), depth + 1);
  }
  return JSON.stringify(value);
}

function encodeElement(item: unknown, depth: number): string {
  const encoded = encode(item, depth);
  if (encoded === null) return "NULL";
  const text = typeof encoded === "string" ? encoded : `\\x${Buffer.from(encoded).toString("hex")}`;
  return Array.isArray(item) ? text : `"${text.replace(/["\\]/g, "\\$&")}"`;
}
