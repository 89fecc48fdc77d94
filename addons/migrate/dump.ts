// What it takes to run the output of pg_dump as a migration.

import type { Source } from "./source.ts";
import type { FileStatement } from "./statements.ts";

/** The text is decoded already, the run sets its own lock timeout, and 17 added the last. */
const NEEDLESS = /^set (client_encoding = '|lock_timeout = 0|transaction_timeout = 0)$/;

const SIGN =
  /^(-- PostgreSQL database dump|SELECT pg_catalog\.set_config\('search_path', '', false\);)$/m;
const TARGET =
  /^(?:(?:create|alter|drop|comment on) table(?: if(?: not)? exists)?(?: only)? |copy |insert into |select pg_catalog\.setval\(')((?:"[^"]*"|[^\s"'])+)/i;

/** Some tools take the comments out of a dump. */
export function isDump(text: string): boolean {
  return SIGN.test(text.slice(0, 2000));
}

/** In a file of data whose own lines end in LF, a carriage return is part of a value. */
export function textToRun({ text, verbatim }: Source): string {
  const hasData = isDump(text) || text.includes("\n\\.");
  return hasData && /^[^\r\n]*\n/.test(verbatim) ? verbatim : text;
}

/** A dump of a migrated database has the `history` table too, which must not replace this one's. */
export function adaptDump(statements: readonly FileStatement[], history: string): FileStatement[] {
  const isWanted = ({ opening, text }: FileStatement): boolean => {
    const target = TARGET.exec(text)?.[1].replaceAll('"', "");
    return !NEEDLESS.test(opening) && target !== history && target !== `${history}_id_seq`;
  };
  return statements.filter(isWanted).map((statement) => {
    // The schema may be public, or have been made for the history table.
    if (!/^create schema \S+$/.test(statement.opening)) return statement;
    return { ...statement, text: statement.text.replace(/^create schema/i, "$& IF NOT EXISTS") };
  });
}
