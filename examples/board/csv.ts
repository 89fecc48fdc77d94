// Reads CSV as spreadsheets save it. COPY could too, but it takes a stray quote for the start of
// a quoted field, and cannot skip empty rows or tell commas from semicolons.

import { Refusal } from "./refusal.ts";

export interface CsvRow {
  /** Where the row starts in the file. A quoted field can span several lines. */
  line: number;
  fields: string[];
}

/** Gives the rows that are not empty. Spaces around a field count only inside quotes. */
export function parseCsv(bytes: Uint8Array): CsvRow[] {
  const text = decode(bytes);
  const hint = readSeparatorLine(text);
  const separator = hint?.separator ?? findSeparator(text);
  const quotedField = `"([^"]*(?:""[^"]*)*)" *`;
  const bareField = `(?![ "])([^${separator}\r\n]*)`;
  const nextField = new RegExp(` *(?:${quotedField}|${bareField})([${separator}]|\r\n?|\n|$)`, "y");

  const rows: CsvRow[] = [];
  let line = hint ? 2 : 1;
  nextField.lastIndex = hint?.length ?? 0;
  while (nextField.lastIndex < text.length) {
    const row: CsvRow = { line, fields: [] };
    for (let isRowOver = false; !isRowOver;) {
      const match = nextField.exec(text);
      if (!match) throw badLine(line, 'A quote is not closed, or one inside is not doubled ("")');
      const [whole, quoted, bare, end] = match;
      row.fields.push(quoted?.replaceAll('""', '"') ?? bare.trim());
      line += countLineEnds(whole);
      isRowOver = end !== separator;
    }
    if (row.fields.some((field) => field !== "")) rows.push(row);
  }
  return rows;
}

/** A file that is meant for Excel may name its separator in a first line, such as `sep=;`. */
function readSeparatorLine(text: string): { separator: string; length: number } | undefined {
  const match = /^("?)sep=(.)\1(?:\r\n?|\n|$)/i.exec(text);
  if (!match) return undefined;
  const [whole, , separator] = match;
  if (!",;\t|".includes(separator)) {
    throw badLine(1, "The separator must be a comma, semicolon, tab or |");
  }
  return { separator, length: whole.length };
}

/** The commonest one in the header, as a name such as `Cost, EUR` may hold another. */
function findSeparator(text: string): string {
  const header = /\S[^\r\n]*/.exec(text.replace(/"[^"]*"/g, "_"))?.[0] ?? "";
  const count = (separator: string): number => header.split(separator).length;
  return ["\t", ";", ","].reduce((best, other) => count(other) > count(best) ? other : best);
}

export function badLine(line: number, problem: string, status?: number): Refusal {
  return new Refusal(`Line ${line}: ${problem}`, status);
}

/** A byte-order mark tells UTF-16. Legacy code pages look alike, so they are not guessed at. */
function decode(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [readable] = new TextDecoder(encoding).decode(bytes).split("\ufffd", 1);
    throw badLine(countLineEnds(readable) + 1, 'This is not UTF-8. Save the file as "CSV UTF-8"');
  }
}

function countLineEnds(text: string): number {
  return text.match(/\r\n?|\n/g)?.length ?? 0;
}
