import type { Dispatcher } from "../connection/dispatcher.ts";
import type { Exchange } from "../connection/operations/exchange.ts";
import type { Operation } from "../connection/operations/operation.ts";
import { Query } from "../connection/operations/query.ts";
import { TextMemo } from "../query/text_memo.ts";

const QUICK_MS = 10;
/** How many quick runs in a row earn a statement trust. */
const RUNS_TO_TRUST = 4;
const MAX_PIPELINE_DEPTH = 64;

/**
 * Decides when a pool's query may join a busy connection's pipeline. What is
 * sent cannot be moved, so it only goes behind reads that have proved quick.
 */
export class Sharing {
  readonly #records = new TextMemo<{ quickRuns: number }>();

  /** Notes how long the server took over an exchange. */
  readonly record = ({ isPooled, traits, text }: Exchange, duration: number): void => {
    if (!isPooled || !traits?.isPlainRead) return;
    const record = this.#records.get(text!) ?? this.#records.add(text!, { quickRuns: 0 });
    record.quickRuns = duration > QUICK_MS ? 0 : Math.min(record.quickRuns + 1, RUNS_TO_TRUST);
  };

  mayJoin(operation: Operation): boolean {
    return !operation.alone && operation.traits?.isDml === true;
  }

  /** How many queries one more would wait behind; `Infinity` if none may join. */
  depth({ connection, waiting }: Dispatcher): number {
    if (!connection || connection.mayPipeline === false) return Infinity;
    const { inFlight } = connection;
    const last = waiting.last ?? inFlight.last;
    const depth = waiting.size + inFlight.size;
    if (!(last instanceof Query) || last.alone || depth >= MAX_PIPELINE_DEPTH) return Infinity;
    return this.#records.get(last.text)?.quickRuns === RUNS_TO_TRUST ? depth : Infinity;
  }

  /** Whether the connection is taking longer than its statements' records promise. */
  isStalled({ connection }: Dispatcher, now: number): boolean {
    return connection!.inFlight.size > 0 && now - connection!.busySince > QUICK_MS;
  }
}
