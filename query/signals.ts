type Action = () => void;

/** A signal checks each new listener against all that it has, so ours share one. */
const watched = new WeakMap<AbortSignal, { actions: Set<Action>; listener: Action }>();

/** Runs `action` when the signal aborts. Gives a function that calls that off. */
export function onAbort(signal: AbortSignal, action: Action): Action {
  let watch = watched.get(signal);
  if (!watch) {
    const actions = new Set<Action>();
    watched.set(signal, watch = { actions, listener: () => actions.forEach((each) => each()) });
  }
  const { actions, listener } = watch;
  if (actions.size === 0) signal.addEventListener("abort", listener);
  actions.add(action);
  return () => {
    if (actions.delete(action) && actions.size === 0) signal.removeEventListener("abort", listener);
  };
}

/** Stops waiting for `work` on abort. If it succeeds later, `discard` gets it. */
export function untilAborted<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  discard?: (late: T) => void,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    const unwatch = onAbort(signal, () => reject(signal.reason));
    work.then((value) => {
      unwatch();
      if (signal.aborted) discard?.(value);
      else resolve(value);
    }, (error) => {
      unwatch();
      reject(error);
    });
  });
}
