import { newPool } from "./server.ts";

/** Settles as the promise does, unless that hangs. `what` names it: a text, or a function of one. */
export function within(promise, what = "the call", limit = 8_000) {
  let timer;
  const hang = new Promise((_, reject) => {
    const name = () => typeof what === "function" ? what() : what;
    timer = setTimeout(() => reject(new Error(`Hangs: ${name()}`)), limit);
  });
  return Promise.race([promise, hang]).finally(() => clearTimeout(timer));
}

/** Gives `{ value }` or `{ error }`, so that a call can fail while a test awaits something else. */
export const outcome = (promise) => promise.then((value) => ({ value }), (error) => ({ error }));

/** A pool whose disposal cuts what still runs, so that a failed test can end. */
export function newBoundedPool(poolOptions, options) {
  const pool = newPool(poolOptions, options);
  pool[Symbol.asyncDispose] = () => within(pool.end({ timeout: 200 }), "end()");
  return pool;
}

/** Runs cases that mostly wait at the same time, and reports each as a step. */
export async function together(t, cases) {
  const outcomes = await Promise.all(Object.values(cases).map((run) => outcome(run())));
  for (const [i, name] of Object.keys(cases).entries()) {
    await t.step(name, () => {
      if ("error" in outcomes[i]) throw outcomes[i].error;
    });
  }
}
