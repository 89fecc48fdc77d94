import { ConnectionError, PostgresError, TimeoutError, TransactionError } from "../errors.ts";

// Capturing a stack for every call would cost more than a quick query does.
// So an error gets one only on its way out, where V8 lists who awaits it.

const ours = new WeakSet<object>();
const excerpts = new WeakMap<object, string>();

/** Makes an error print some lines below its message, which stays as it is. */
export function showExcerpt(error: Error, excerpt: string): void {
  excerpts.set(error, excerpt);
  const heading = `${error.name}: ${error.message}`;
  if (!error.stack?.startsWith(heading)) return;
  error.stack = `${heading}\n${excerpt}${error.stack.slice(heading.length)}`;
}

/** Marks an error of a built-in class as the driver's, whose stack says little. */
export function madeByDriver(error: unknown): unknown {
  if (error instanceof Error) ours.add(error);
  return error;
}

/** Points a driver error's stack at the awaiting caller. Others are left alone. */
export function withCallerStack(error: unknown): unknown {
  const isOurs = error instanceof PostgresError || error instanceof ConnectionError ||
    error instanceof TransactionError || error instanceof TimeoutError ||
    ours.has(error as object);
  if (isOurs) {
    const v8 = Error as { captureStackTrace?(error: unknown, below: unknown): void };
    v8.captureStackTrace?.(error, withCallerStack);
    const excerpt = v8.captureStackTrace && excerpts.get(error as object);
    if (excerpt) showExcerpt(error as Error, excerpt);
  }
  return error;
}

/** Awaits `work`, so that its failure leads to whoever awaits this. */
export async function traced<T>(work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    throw withCallerStack(error);
  }
}
