import { pathToFileURL } from "node:url";
import { PostgresError, type Queryable, SqlState } from "../../mod.ts";
import { errorAt, locate, type Location } from "./error.ts";
import { isUnwritten, type MigrationFile, readDownFile } from "./folder.ts";
import { askBackslashEscapes, type FileStatement, foreseeStatements } from "./statements.ts";

export type Action = "apply" | "revert";

/** One direction of a migration, checked and ready to run. */
export interface Script {
  readonly file: string;
  readonly inTransaction: boolean;
  /** Calls `check` before each piece of work. */
  run(db: Queryable, check: () => void, signal?: AbortSignal): Promise<void>;
}

const NO_TRANSACTION = /^[ \t]*--[ \t]*@no-transaction\s*$/im;
const PLAIN_BEGIN = /^(begin( work| transaction)?|start transaction)$/;
const PLAIN_COMMIT = /^(commit|end)( work| transaction)?$/;
const CONTROLS_TRANSACTION =
  /^(begin|start|commit|end|abort|prepare transaction|rollback(?!( \w+)? to\b))\b/;
const PARTLY_DONE = "; it has no transaction, so what ran before the error is not undone";

/** `backslashEscapes` is how the session reads strings as each migration starts. */
export async function loadScript(
  directory: string,
  migration: MigrationFile,
  action: Action,
  backslashEscapes: boolean,
): Promise<Script> {
  if (action === "apply" && isUnwritten(migration)) {
    throw errorAt(action, { file: migration.file }, "it has not been written yet");
  }
  if (!migration.isSql) return await moduleScript(migration, action);
  const { file, text } = action === "apply" ? migration : await readDownFile(directory, migration);
  return sqlScript(file, text, action, backslashEscapes);
}

function sqlScript(file: string, text: string, action: Action, byDefault: boolean): Script {
  let all = foreseeStatements(text, byDefault);
  const inTransaction = !NO_TRANSACTION.test(text.slice(0, all[0]?.offset));
  const advice = (error: unknown): string => {
    if (!inTransaction) return PARTLY_DONE;
    const isRefused = error instanceof PostgresError &&
      error.code === SqlState.activeSqlTransaction;
    return isRefused ? '; start the file with "-- @no-transaction"' : "";
  };
  const placeOf = (statement: FileStatement, error?: unknown): Location => {
    // The server counts code points from 1, where a string has UTF-16 units.
    const position = Number(error instanceof PostgresError && error.fields.position) || 1;
    const before = [...statement.text].slice(0, position - 1).join("");
    return locate(file, text.slice(0, statement.offset) + before);
  };

  function toRun(): FileStatement[] {
    if (!inTransaction) return all;
    const isWrapped = PLAIN_BEGIN.test(all[0]?.opening) && PLAIN_COMMIT.test(all.at(-1)!.opening);
    const inner = isWrapped ? all.slice(1, -1) : all;
    const control = inner.find(({ opening }) => CONTROLS_TRANSACTION.test(opening));
    if (!control) return inner;
    const why = "its own transaction control would part it from its history row; " +
      'remove that, or start the file with "-- @no-transaction"';
    throw errorAt(action, placeOf(control), why);
  }
  let statements = toRun();

  // A function or a rollback can change the setting unforeseen, so the server has the last word.
  async function confirmReading(db: Queryable, next: FileStatement): Promise<void> {
    const actual = await askBackslashEscapes(db).catch((error) => {
      throw errorAt(action, placeOf(next), error, advice(error));
    });
    if (actual === next.backslashEscapes) return;
    all = all.slice(0, all.indexOf(next))
      .concat(foreseeStatements(text, byDefault, next.offset, actual));
    statements = toRun();
  }

  // One statement at a time gives every error a line, and keeps a file without a transaction
  // from becoming an implicit one.
  async function run(db: Queryable, check: () => void, signal?: AbortSignal): Promise<void> {
    for (let i = 0; i < statements.length; i++) {
      if (statements[i].text.includes("\\")) await confirmReading(db, statements[i]);
      const statement = statements[i];
      try {
        check();
        const settings = { prepare: false, rawText: true, timeout: 0, signal };
        const { warnings } = await db.queryArray({ text: statement.text, ...settings });
        if (/^create (unique )?index\b/.test(statement.opening)) {
          const skipped = warnings.find(({ code }) => code === SqlState.duplicateTable);
          if (skipped) await refuseInvalidIndex(db, skipped.message.match(/(?<=").*(?=")/) ?? []);
        }
      } catch (error) {
        throw errorAt(action, placeOf(statement, error), error, advice(error));
      }
    }
  }
  return { file, inTransaction, run };
}

/** A failed concurrent build leaves an invalid index, which IF NOT EXISTS would accept. */
async function refuseInvalidIndex(db: Queryable, names: string[]): Promise<void> {
  const [index] = await db.queryColumn({
    text: `SELECT indexrelid::regclass FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid
      WHERE NOT indisvalid AND relkind = 'i' AND relname = ANY($1)`,
    args: [[...names]],
    rawText: true,
  });
  if (index) throw new Error(`an earlier try left the index ${index} invalid; drop it first`);
}

async function moduleScript(
  { file, text, checksum }: MigrationFile,
  action: Action,
): Promise<Script> {
  // Modules are cached by URL, and the checksum must be that of the code that runs.
  const url = `${pathToFileURL(file).href}?${checksum}`;
  const placeOf = (error: unknown): Location => {
    const frame = error instanceof Error ? error.stack?.split(`${url}:`)[1] : undefined;
    return { file, line: parseInt(frame ?? "") || undefined };
  };
  const module = await import(url).catch((error) => {
    throw errorAt("load", placeOf(error), error);
  });
  const exported = action === "apply" ? "up" : "down";
  if (typeof module[exported] !== "function") {
    throw errorAt(action, { file }, `it exports no function named ${exported}`);
  }
  const inTransaction = module.transaction !== false;

  async function run(db: Queryable, check: () => void): Promise<void> {
    try {
      check();
      await module[exported](db);
      // Its notices cannot be seen from here, so any index that it names is checked.
      const words = text.match(/[\p{L}\p{N}_]+/gu) ?? [];
      if (!inTransaction) await refuseInvalidIndex(db, words.flatMap((w) => [w, w.toLowerCase()]));
    } catch (error) {
      throw errorAt(action, placeOf(error), error, inTransaction ? "" : PARTLY_DONE);
    }
  }
  return { file, inTransaction, run };
}
