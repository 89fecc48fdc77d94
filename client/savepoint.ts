/** A named point in a transaction that can be rolled back to. */
export class Savepoint {
  /** Its name, in lower case. */
  readonly name: string;
  readonly #actions: { count(): number; update(): Promise<void>; release(): Promise<void> };

  /** Savepoints come from `Transaction.savepoint`. */
  constructor(
    name: string,
    actions: { count(): number; update(): Promise<void>; release(): Promise<void> },
  ) {
    this.name = name;
    this.#actions = actions;
  }

  /** How many times it is set. A rollback goes to the latest. */
  get instances(): number {
    return this.#actions.count();
  }

  /** Sets it once more, at the present point. */
  update(): Promise<void> {
    return this.#actions.update();
  }

  /** Releases the latest instance, and with it any savepoint set since. */
  release(): Promise<void> {
    return this.#actions.release();
  }
}

/** The savepoints of one transaction, stacked as the server stacks them. */
export class SavepointStack {
  readonly #run: (text: string) => Promise<unknown>;
  readonly #byName = new Map<string, Savepoint>();
  #live: readonly string[] = [];
  #isOver = false;

  constructor(run: (text: string) => Promise<unknown>) {
    this.#run = run;
  }

  get all(): Savepoint[] {
    return [...this.#byName.values()];
  }

  get(name: string): Savepoint | undefined {
    return this.#byName.get(name.toLowerCase());
  }

  /** The transaction has ended, and its savepoints must not reach the next one. */
  end(): void {
    this.#isOver = true;
    this.#live = [];
    this.#byName.clear();
  }

  async set(givenName: string): Promise<Savepoint> {
    if (typeof givenName !== "string" || !/^[A-Za-z_]\w{0,62}$/.test(givenName)) {
      throw new Error(
        `Cannot name a savepoint ${JSON.stringify(givenName)}: use up to 63 letters, ` +
          "digits and underscores, and do not start with a digit",
      );
    }
    const name = givenName.toLowerCase();
    const savepoint = this.#byName.get(name) ?? new Savepoint(name, {
      count: () => this.#live.filter((live) => live === name).length,
      update: async () => await this.#change(`SAVEPOINT "${name}"`, [...this.#live, name]),
      release: async () =>
        await this.#change(`RELEASE SAVEPOINT "${name}"`, this.#live.slice(0, this.#latest(name))),
    });
    this.#byName.set(name, savepoint);
    await savepoint.update();
    return savepoint;
  }

  async rollbackTo(givenName: string): Promise<void> {
    const name = givenName.toLowerCase();
    const kept = this.#live.slice(0, this.#latest(name) + 1);
    await this.#change(`ROLLBACK TO SAVEPOINT "${name}"`, kept);
  }

  #latest(name: string): number {
    const index = this.#live.lastIndexOf(name);
    if (index >= 0) return index;
    const why = this.#byName.has(name)
      ? "it has no instances left"
      : "this transaction has none of that name";
    throw new Error(`Cannot use the savepoint ${JSON.stringify(name)}: ${why}`);
  }

  // The stack changes at the call, so that the next call need not await this one.
  async #change(text: string, live: readonly string[]): Promise<void> {
    if (this.#isOver) throw new Error("Cannot use the savepoint: its transaction has ended");
    const before = this.#live;
    this.#live = live;
    try {
      await this.#run(text);
    } catch (error) {
      if (this.#live === live) this.#live = before;
      throw error;
    }
  }
}
