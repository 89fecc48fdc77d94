import type { Queryable } from "../../mod.ts";
import { splitStatements, type Statement } from "../../query/statements.ts";

/** A statement of a file, with the reading of backslashes that found its end. */
export interface FileStatement extends Statement {
  readonly backslashEscapes: boolean;
}

const SETS =
  /^(?:set\s+(?:(?:session|local)\s+)?|select\s+(?:pg_catalog\.)?set_config\s*\(\s*)["']?standard_conforming_strings["']?\s*(?:=|to|,)\s*["']?(\w+)/i;
const RESETS = /^reset (all|standard_conforming_strings)$/;
const OFF = /^(of|f|n|0)/i;

/** Whether `standard_conforming_strings` is off. SHOW takes no snapshot, as a SELECT would. */
export async function askBackslashEscapes(db: Queryable): Promise<boolean> {
  const text = "SHOW standard_conforming_strings";
  return await db.queryValue({ text, rawText: true, prepare: false, timeout: 0 }) === "off";
}

/**
 * Splits a file, starting at `from`, and follows the statements in it that plainly change how
 * backslashes are read. `byDefault` is the reading that a RESET goes back to.
 */
export function foreseeStatements(
  text: string,
  byDefault: boolean,
  from = 0,
  backslashEscapes = byDefault,
): FileStatement[] {
  const statements: FileStatement[] = [];
  let ahead = splitStatements(text.slice(from), backslashEscapes);
  for (let i = 0; i < ahead.length;) {
    const statement = ahead[i++];
    statements.push({ ...statement, offset: from + statement.offset, backslashEscapes });
    const after = readingAfter(statement, byDefault) ?? backslashEscapes;
    if (after === backslashEscapes || i === ahead.length) continue;
    backslashEscapes = after;
    from += ahead[i].offset;
    ahead = splitStatements(text.slice(from), backslashEscapes);
    i = 0;
  }
  return statements;
}

function readingAfter({ text, opening }: Statement, byDefault: boolean): boolean | undefined {
  const value = RESETS.test(opening) ? "default" : SETS.exec(text)?.[1];
  if (value === undefined) return undefined;
  return /^default$/i.test(value) ? byDefault : OFF.test(value);
}
