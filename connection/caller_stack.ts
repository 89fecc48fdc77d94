import { ConnectionError, PostgresError, TimeoutError, TransactionError } from "../errors.ts";

// Capturing a stack for every call would cost more than a quick query does.
// So an error gets one only on its way out, where V8 lists who awaits it.

const ours = new WeakSet<object>();
const excerpts = new WeakMap<object, string>();

/** Makes an error print some lines below its message, which stays as it is. */
export function showExcerpt(error: Error, excerpt: string, below: unknown = showExcerpt): void {
  excerpts.set(error, excerpt);
  // Once an error's own stack has been read, Deno prints it without the excerpt if it is uncaught.
  const { stack = "" } = withStack({} as { stack?: string }, below);
  error.stack = `${error.name}: ${error.message}\n${excerpt}${stack.replace(/^.*/, "")}`;
}

function withStack<T>(object: T, below: unknown): T {
  const v8 = Error as { captureStackTrace?(object: unknown, below: unknown): void };
  v8.captureStackTrace?.(object, below);
  return object;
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
  const excerpt = excerpts.get(error as object);
  if (excerpt) showExcerpt(error as Error, excerpt, withCallerStack);
  else if (isOurs) withStack(error, withCallerStack);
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
