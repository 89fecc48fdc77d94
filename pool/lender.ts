import { Line } from "../client/line.ts";
import type { Config } from "../connection/config/config.ts";
import type { Connection } from "../connection/connection.ts";
import { copyOf, Dispatcher } from "../connection/dispatcher.ts";
import { Close, Connect, Reset } from "../connection/operations/lifecycle.ts";
import type { Operation } from "../connection/operations/operation.ts";
import { Placeholder } from "../connection/operations/placeholder.ts";
import { ConnectionError } from "../errors.ts";
import { IdleSlots, type Slot } from "./idle_slots.ts";
import { Borrow, poolEndedError, releasedError } from "./loan.ts";
import type { PoolSettings } from "./options.ts";
import { Sharing } from "./sharing.ts";
import { Waiters } from "./waiters.ts";

/** A pool's connections at one moment. */
export interface PoolStats {
  /** Connections that are open, in use or not. */
  open: number;
  /** Open connections that are ready to be lent. */
  idle: number;
  /** Connections in use by a client, a transaction or the pool's own queries. */
  lent: number;
  /** Callers that wait for a connection. */
  waiting: number;
}

/** Hands out a pool's connections, from its opening to its end. */
export class Lender {
  /** Resolves when an eager pool has tried to open every connection. */
  readonly warmedUp: Promise<unknown>;
  readonly #config: Config;
  readonly #settings: PoolSettings;
  readonly #setUp: (connection: Connection) => Promise<void>;
  readonly #slots = new Set<Slot>();
  readonly #idle: IdleSlots;
  readonly #waiters: Waiters;
  readonly #sharing = new Sharing();
  /** Calls that were made, but are still with an interceptor. */
  readonly #intercepted = new Set<Placeholder>();
  #opening = 0;
  #ending: PromiseWithResolvers<void> | undefined;

  constructor(
    config: Config,
    settings: PoolSettings,
    setUp: (connection: Connection) => Promise<void>,
  ) {
    this.#config = config;
    this.#settings = settings;
    this.#setUp = setUp;
    this.#idle = new IdleSlots(settings, (slot) => this.#retire(slot));
    this.#waiters = new Waiters(settings.acquireTimeout, () => this.#serve());
    this.warmedUp = Promise.all(
      Array.from({ length: settings.lazy ? 0 : settings.size }, () => this.#open()),
    );
  }

  get stats(): PoolStats {
    const slots = [...this.#slots];
    return {
      open: slots.filter(({ dispatcher, state }) => dispatcher.connection && state !== "closing")
        .length,
      idle:
        slots.filter(({ dispatcher, state }) => dispatcher.connection && state === "idle").length,
      lent: slots.filter(({ state }) => state === "lent" || state === "running").length,
      waiting: this.#waiters.size,
    };
  }

  get isEnding(): boolean {
    return this.#ending !== undefined;
  }

  /** Runs an operation on a connection, or lends one, as soon as it is its turn. */
  submit(operation: Operation): void {
    if (operation instanceof Placeholder) {
      this.#intercepted.add(operation);
      operation.onWithdrawn = () => {
        this.#intercepted.delete(operation);
        if (this.#ending) this.#serve();
      };
      return;
    }
    operation.isPooled = true;
    const slot = this.#waiters.first ? undefined : this.#slotFor(operation);
    if (slot) return this.#assign(slot, operation);
    this.#waiters.add(operation);
    this.#serve();
  }

  /** Lets issued work finish, and closes everything. With a timeout, borrowers may finish too. */
  async end(timeout: number | undefined): Promise<void> {
    const ending = this.#ending ?? this.#beginEnding(timeout);
    // A later call can still set a limit on an ending that is under way.
    const deadline = timeout === undefined ? undefined : setTimeout(() => this.#cut(), timeout);
    await ending.promise;
    clearTimeout(deadline);
  }

  #beginEnding(timeout: number | undefined): PromiseWithResolvers<void> {
    const ending = this.#ending = Promise.withResolvers<void>();
    this.#idle.stopSweeping();
    for (const waiter of this.#waiters.upTo(Infinity)) {
      if (waiter instanceof Borrow && !waiter.isEssential) waiter.abort(poolEndedError());
      else if (timeout === undefined) waiter.abandon(false);
    }
    if (timeout === undefined) { for (const slot of [...this.#slots]) this.#recall(slot); }
    this.#serve();
    return ending;
  }

  async #recall({ dispatcher, loan, isEssential }: Slot): Promise<void> {
    if (!loan) return dispatcher.abandonStreams();
    if (isEssential) return;
    while (loan.line.runningCallback) await loan.line.runningCallback;
    loan.line.revoke(poolEndedError);
    loan.release();
  }

  #cut(): void {
    const reason = (): ConnectionError =>
      new ConnectionError("The pool was ended, and its timeout ran out");
    for (const slot of [...this.#slots]) {
      slot.loan?.line.revoke(reason);
      slot.dispatcher.cut(reason());
      this.#retire(slot);
    }
    this.#failWaiters(this.#waiters.upTo(Infinity), reason());
    for (const place of [...this.#intercepted]) place.fail(reason());
  }

  #serve(): void {
    for (let operation; (operation = this.#waiters.first);) {
      const slot = this.#slotFor(operation);
      if (!slot) break;
      this.#waiters.shift();
      this.#assign(slot, operation);
    }
    while (this.#opening < this.#waiters.size && this.#slots.size < this.#settings.size) {
      this.#open();
    }
    if (!this.#ending || this.#waiters.size > 0 || this.#intercepted.size > 0) return;
    for (const slot of this.#slots) {
      if (slot.state === "opening") slot.dispatcher.cut(poolEndedError());
      if (slot.state === "opening" || slot.state === "idle") this.#retire(slot);
    }
    if (this.#slots.size === 0) this.#ending.resolve();
  }

  #slotFor(operation: Operation): Slot | undefined {
    const idle = this.#idle.take();
    if (idle) return idle;
    if (this.#slots.size < this.#settings.size || !this.#sharing.mayJoin(operation)) {
      return undefined;
    }
    const now = Date.now();
    let best: Slot | undefined;
    let least = Infinity;
    for (const slot of this.#slots) {
      const depth = slot.state === "running" ? this.#sharing.depth(slot.dispatcher) : Infinity;
      if (
        depth >= least || this.#sharing.isStalled(slot.dispatcher, now) || this.#idle.isTooOld(slot)
      ) continue;
      best = slot;
      least = depth;
    }
    return best;
  }

  #assign(slot: Slot, operation: Operation): void {
    slot.isFresh = false;
    if (!(operation instanceof Borrow)) {
      slot.state = "running";
      return slot.dispatcher.submit(operation);
    }
    const line = new Line(slot.dispatcher);
    const release = (): void => {
      if (slot.loan?.line !== line) return;
      slot.loan = undefined;
      line.revoke(releasedError);
      if (slot.state !== "lent") return;
      slot.state = "returning";
      if (slot.dispatcher.isIdle) this.#takeBack(slot);
      else slot.dispatcher.clean(new Reset());
    };
    slot.state = "lent";
    slot.isEssential = operation.isEssential;
    operation.resolve(slot.loan = { line, release });
  }

  /** Called whenever a slot's dispatcher has nothing to do. */
  #takeBack(slot: Slot): void {
    const { dispatcher, state } = slot;
    const { connection } = dispatcher;
    if (state === "lent" || state === "opening" || state === "closing") return;
    if (!connection) return void this.#retire(slot);
    if (state === "idle") return;
    if (connection.status !== "idle") {
      slot.state = "returning";
      dispatcher.clean(new Reset());
    } else if (this.#idle.isTooOld(slot)) {
      this.#retire(slot);
    } else {
      slot.state = "idle";
      this.#idle.add(slot);
      this.#serve();
    }
  }

  async #open(): Promise<void> {
    const slot: Slot = {
      dispatcher: new Dispatcher(this.#config, {
        setUp: (connection) => {
          connection.onServed = this.#sharing.record;
          return this.#setUp(connection);
        },
        idle: () => this.#takeBack(slot),
      }),
      state: "opening",
      loan: undefined,
      isEssential: false,
      idleSince: 0,
      jitter: Math.random(),
      isFresh: true,
    };
    const ticket = this.#waiters.lastTicket;
    const connect = new Connect();
    this.#slots.add(slot);
    this.#opening++;
    slot.dispatcher.submit(connect);
    const failure = await connect.result.then(() => undefined, (error) => ({ error }));
    this.#opening--;
    if (slot.state === "closing") return;
    if (!failure) {
      slot.state = "returning";
      return this.#takeBack(slot);
    }
    this.#retire(slot);
    // Later callers get a try of their own. While other connections work, one
    // failure costs one caller; with none, waiting in turn would help nobody.
    const waiters = this.#waiters.upTo(ticket);
    this.#failWaiters(this.stats.open > 0 ? waiters.slice(0, 1) : waiters, failure.error);
  }

  #failWaiters(waiters: Operation[], error: unknown): void {
    // The last go first, so that none of them is served as those ahead leave.
    for (const waiter of waiters.reverse()) waiter.abort(copyOf(error));
  }

  /** Closes a slot's connection. Its capacity is free once the socket is. */
  async #retire(slot: Slot): Promise<void> {
    if (slot.state === "closing") return;
    this.#idle.remove(slot);
    slot.state = "closing";
    await slot.dispatcher.clean(new Close());
    this.#slots.delete(slot);
    this.#serve();
  }
}
