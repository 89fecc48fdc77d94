/** A pending `setTimeout`, whose type differs between runtimes. */
export type Timer = ReturnType<typeof setTimeout>;

/** A timer that does not keep the process alive. */
export function backgroundTimer(action: () => void, delay: number): Timer {
  const timer = setTimeout(action, delay);
  try {
    Deno.unrefTimer(timer as unknown as number);
  } catch {
    // Edge runtimes that lack this end the process by themselves.
  }
  return timer;
}

/** Waits for `delay` milliseconds, or until the signal aborts. Never rejects. */
export function sleep(delay: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, delay);
    signal?.addEventListener("abort", wake);
  });
}

/** Stops waiting for `work` on abort. If it succeeds later, `discard` gets it. */
export function untilAborted<T>(
  work: Promise<T>,
  signal: AbortSignal,
  discard?: (late: T) => void,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort);
    work.then((value) => {
      signal.removeEventListener("abort", abort);
      if (signal.aborted) discard?.(value);
      else resolve(value);
    }, (error) => {
      signal.removeEventListener("abort", abort);
      reject(error);
    });
  });
}

/** Runs `work` with a signal that follows `parent`, and aborts after `limit` ms. */
export async function withDeadline<T>(
  limit: number,
  parent: AbortSignal | undefined,
  reason: () => Error,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  parent?.throwIfAborted();
  const controller = new AbortController();
  const follow = (): void => controller.abort(parent?.reason);
  const expire = (): void => controller.abort(reason());
  // The first setTimeout of a process loads code for several ms, and this does not.
  const deadline = limit > 0 ? AbortSignal.timeout(Math.ceil(limit)) : undefined;
  deadline?.addEventListener("abort", expire);
  parent?.addEventListener("abort", follow);
  try {
    return await work(controller.signal);
  } finally {
    deadline?.removeEventListener("abort", expire);
    parent?.removeEventListener("abort", follow);
  }
}
