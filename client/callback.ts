import { traced } from "../connection/caller_stack.ts";
import { PostgresError, TransactionError } from "../errors.ts";
import type { Frame } from "./frame.ts";

/** The SQL that opens a frame, and that ends it in either way. */
export interface FrameStatements {
  begin: string;
  commit: string;
  rollback: string;
}

/** Runs `body` in a frame, which is committed if it returns and else rolled back. */
export async function runCallback<T>(
  frame: Frame,
  body: () => T | Promise<T>,
  alwaysRollBack: boolean,
  statements: FrameStatements,
): Promise<T> {
  await traced(frame.open(statements.begin));
  try {
    const value = await body();
    if (frame.hasOpenChild) {
      throw new Error("Cannot commit: a nested transaction is still running; await it");
    }
    if (alwaysRollBack) await traced(frame.finish(statements.rollback));
    else await commit(frame, statements.commit);
    return value;
  } catch (error) {
    await frame.discard(statements.rollback);
    throw error;
  }
}

async function commit(frame: Frame, text: string): Promise<void> {
  try {
    await traced(frame.finish(text));
  } catch (error) {
    // RELEASE fails if the callback swallowed an error, which is the one to name.
    const swallowed = error instanceof PostgresError && frame.failure;
    throw swallowed ? new TransactionError("", swallowed) : error;
  }
}
