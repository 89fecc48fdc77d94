import type { Queryable } from "../../mod.ts";

export type Action = "apply" | "revert";

/** One direction of a migration, checked and ready to run. */
export interface Script {
  readonly file: string;
  readonly inTransaction: boolean;
  /** The text that was running last: a statement, or a whole module. */
  lastText(): string;
  /** Calls `check` before each piece of work. */
  run(db: Queryable, check: () => void, signal?: AbortSignal): Promise<void>;
}

export const PARTLY_DONE = "; it has no transaction, so what ran before the error is not undone";

/** A failed concurrent build leaves an invalid index, which IF NOT EXISTS would accept. */
export async function refuseInvalidIndex(db: Queryable, names: string[]): Promise<void> {
  const [index] = await db.queryColumn({
    text: `SELECT indexrelid::regclass FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid
      WHERE NOT indisvalid AND relkind = 'i' AND relname = ANY($1)`,
    args: [[...names]],
    rawText: true,
  });
  if (index) throw new Error(`an earlier try left the index ${index} invalid; drop it first`);
}
