import { PostgresError } from "../../mod.ts";
import { untilAborted } from "../../query/signals.ts";

/** What the caller that did the work keeps, and what it can hand to the others. */
export interface Landing<Own, Shared> {
  own: Own;
  shared?: Shared;
}

type Outcome<Shared> = { shared?: Shared; refusal?: PostgresError; isAbandoned?: boolean };

/** Lets concurrent calls with one identity wait for the first of them. */
export class Flights<Shared> {
  readonly #running = new Map<string, { ticket: number; outcome: Promise<Outcome<Shared>> }>();
  #tickets = 0;

  /** Numbers a call, in the order in which they were made. */
  takeTicket(): number {
    return this.#tickets++;
  }

  /** Gives `work`'s own result, or `adopt`'s of what another call shared. */
  async run<T>(
    identity: string,
    signal: AbortSignal | undefined,
    work: () => Promise<Landing<T, Shared>>,
    adopt: (shared: Shared) => T,
    ticket: number,
  ): Promise<T> {
    // A client runs its calls in order, so waiting for a later one would be a deadlock.
    for (let ahead; (ahead = this.#running.get(identity)) && ahead.ticket < ticket;) {
      const { shared, refusal, isAbandoned } = await untilAborted(ahead.outcome, signal);
      if (shared !== undefined) return adopt(shared);
      if (refusal) throw new PostgresError({ ...refusal.fields }, refusal.query);
      // Its rows could not be shared, or it failed in a way of its own, such as its timeout.
      if (!isAbandoned) return (await untilAborted(work(), signal)).own;
    }
    const { promise: outcome, resolve } = Promise.withResolvers<Outcome<Shared>>();
    this.#running.set(identity, { ticket, outcome });
    try {
      const { own, shared } = await untilAborted(work(), signal);
      resolve({ shared });
      return own;
    } catch (error) {
      if (signal?.aborted) resolve({ isAbandoned: true });
      else resolve(error instanceof PostgresError ? { refusal: error } : {});
      throw error;
    } finally {
      if (this.#running.get(identity)?.ticket === ticket) this.#running.delete(identity);
    }
  }
}
