import { Placeholder } from "../connection/operations/placeholder.ts";
import { untilAborted, withDeadline } from "../connection/timing.ts";
import { ConnectionError } from "../errors.ts";
import { encodeArguments } from "../query/arguments.ts";
import type { InterceptedQuery } from "../query/interceptor.ts";
import type { Request } from "../query/request.ts";
import type { QueryResult, ResultType } from "../query/result.ts";
import { traitsOf } from "../query/traits.ts";
import type { Executor } from "./executor.ts";
import { Frame } from "./frame.ts";

type Send = (request: Request, rowMode: ResultType) => Promise<QueryResult>;

/** Passes a request through the interceptors, and from the innermost to `send`. */
function chain(
  executor: Executor,
  { text, values, settings }: Request,
  rowMode: ResultType,
  inTransaction: boolean,
  send: Send,
): Promise<QueryResult> {
  const { interceptors, camelCase } = executor.config.controls;
  let isSent = false;
  let frozen: Map<unknown, unknown> | undefined = undefined;
  const step = async (index: number, query: InterceptedQuery): Promise<QueryResult> => {
    if (typeof query?.text !== "string" || !Array.isArray(query.args)) {
      throw new TypeError("Cannot run the query: an interceptor called next without text and args");
    }
    if (index === interceptors.length) {
      isSent = true;
      const values = frozen && !query.encoder
        ? query.args.map((arg) => frozen!.get(arg) ?? arg)
        : query.args;
      const changed = { text: query.text, values, settings: { ...settings, ...query } };
      return await send(changed, query.rowMode ?? rowMode);
    }
    const result = await interceptors[index](query, (next) => step(index + 1, next));
    if (Array.isArray(result?.rows)) return result;
    throw new TypeError("Cannot finish the query: an interceptor returned no result with rows");
  };
  const result = step(0, {
    text,
    args: [...values],
    rowMode,
    inTransaction,
    camelCase: settings.camelCase ?? camelCase,
    fields: settings.fields,
    rawText: settings.rawText ?? false,
    encoder: settings.encoder,
    signal: settings.signal,
  });
  if (!isSent) frozen = encodeObjects(values);
  return result;
}

/** Encodes now the arguments that their owner could change while an interceptor waits. */
function encodeObjects(values: readonly unknown[]): Map<unknown, unknown> {
  const encoded = new Map<unknown, unknown>();
  for (const value of values) {
    try {
      if (typeof value === "object") encoded.set(value, encodeArguments([value])[0]);
    } catch {
      // An interceptor may yet replace it. If none does, it fails when it is sent.
    }
  }
  return encoded;
}

/** Keeps a call's place, so that a slow interceptor cannot change the order. */
async function keepingPlace<T>(
  executor: Executor,
  text: string,
  work: (inPlace: <R>(send: (executor: Executor, place?: Placeholder) => R) => R) => Promise<T>,
): Promise<T> {
  const place = new Placeholder();
  place.traits = traitsOf(text);
  executor.submit(place);
  // A manual transaction can begin anew meanwhile, and the call belongs to this one.
  const target = place.scope instanceof Frame ? place.scope : executor;
  try {
    return await work((send) => {
      const { loss } = place;
      // After a failure to connect, another try may go to the back like any retry.
      if (loss?.error instanceof ConnectionError) place.loss = undefined;
      if (loss) throw loss.error;
      try {
        // A second call of next, as in a retry, goes to the back.
        return send(target, place.isSettled ? undefined : place);
      } finally {
        place.release();
      }
    });
  } finally {
    place.release();
  }
}

export function intercept(
  executor: Executor,
  request: Request,
  rowMode: ResultType,
  send: (
    executor: Executor,
    request: Request,
    rowMode: ResultType,
    place?: Placeholder,
  ) => Promise<QueryResult>,
): Promise<QueryResult> {
  const { inTransaction } = executor;
  request.settings.signal?.throwIfAborted();
  return keepingPlace(executor, request.text, (inPlace) =>
    chain(
      executor,
      request,
      rowMode,
      inTransaction,
      (changed, mode) => inPlace((target, place) => send(target, changed, mode, place)),
    ));
}

const MAX_GATHERING_MS = 5_000;

function notGathered(): Error {
  return new Error(
    `Cannot run the batch: an interceptor held one of its queries for ${MAX_GATHERING_MS} ms; ` +
      "they must all pass before any can finish",
  );
}

interface Arrival extends PromiseWithResolvers<QueryResult> {
  request: Request;
}

/** Intercepts each query of a batch, and sends those that get through together. */
export function interceptAll(
  executor: Executor,
  requests: readonly Request[],
  signal: AbortSignal | undefined,
  sendAll: (executor: Executor, requests: Request[], place?: Placeholder) => Promise<QueryResult[]>,
): Promise<QueryResult[]> {
  return keepingPlace(executor, "", async (inPlace) => {
    const arrivals: (Arrival | undefined)[] = [];
    const decisions = requests.map(() => Promise.withResolvers<void>());
    const outcomes = requests.map((request, i) =>
      chain(executor, request, "object", true, (changed) => {
        if (i in arrivals) {
          throw new Error("Cannot run a query of a batch twice, or after the batch");
        }
        arrivals[i] = { request: changed, ...Promise.withResolvers() };
        decisions[i].resolve();
        return arrivals[i].promise;
      })
    );
    outcomes.forEach((outcome, i) =>
      outcome.then(() => {
        arrivals[i] ??= undefined;
        decisions[i].resolve();
      }, decisions[i].reject)
    );
    // If an interceptor refuses one query, none is sent.
    const decided = Promise.allSettled(decisions.map(({ promise }) => promise));
    const verdicts = await withDeadline(
      MAX_GATHERING_MS,
      signal,
      notGathered,
      (limit) => untilAborted(decided, limit),
    )
      .catch((reason) => [{ status: "rejected" as const, reason }]);
    for (const i of requests.keys()) arrivals[i] ??= undefined;
    const arrived = arrivals.filter((arrival) => arrival !== undefined);
    try {
      for (const verdict of verdicts) if (verdict.status === "rejected") throw verdict.reason;
      const results = await inPlace((target, place) =>
        sendAll(target, arrived.map(({ request }) => request), place)
      );
      arrived.forEach(({ resolve }, i) => resolve(results[i]));
    } catch (error) {
      for (const { reject } of arrived) reject(error);
      if (verdicts.some(({ status }) => status === "rejected")) throw error;
    }
    return await Promise.all(outcomes);
  });
}
