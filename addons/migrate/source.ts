import { errorAt, locate } from "./error.ts";

/** Reads a migration as the same text, whatever its byte-order mark, encoding and line ends. */
export async function readSource(file: string): Promise<string> {
  const bytes = await Deno.readFile(file).catch((error) => {
    throw errorAt("read", { file }, error);
  });
  const encoding = encodingOf(bytes, /\.sql$/i.test(file));
  const text = normalize(new TextDecoder(encoding).decode(bytes));
  const ambiguous = (index: number, why: string): Error =>
    errorAt(
      "read",
      locate(file, text.slice(0, index)),
      `its encoding is ambiguous, as ${why}; save it as UTF-8`,
    );
  if (text.includes("\0")) {
    throw ambiguous(text.indexOf("\0"), "it has zero bytes, like UTF-32 or unmarked UTF-16");
  }
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw ambiguous(text.indexOf("\ufffd"), `it is not valid ${encoding.toUpperCase()}`);
  }
  return text;
}

function encodingOf([first, second]: Uint8Array, isSql: boolean): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  // SQL starts with ASCII and never holds a zero, so it needs no mark. Deno's modules do.
  if (isSql && first > 0 && second === 0) return "utf-16le";
  if (isSql && first === 0 && second > 0) return "utf-16be";
  return "utf-8";
}

function normalize(text: string): string {
  return text.replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
}

/** Part of the history's format. Editors add and drop white space at the end of a file. */
export async function checksumOf(text: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text.trimEnd()));
  return Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, "0")).join("");
}
