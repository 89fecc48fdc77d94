// Compares the folder with the history, and decides what to do. Nothing here has an effect.

import { MigrationError } from "./error.ts";
import type { MigrationFile } from "./folder.ts";
import type { HistoryRow } from "./history.ts";
import { compareNames, compareNamesAsFirstReleased, nameOf } from "./names.ts";

/** Which migrations to run. Give at most one of these. */
export interface Selection {
  /** Goes as far as this migration, and includes it. For `down`, `0` means all. */
  to?: string | 0;
  /** Runs at most this many. */
  step?: number;
  /** Runs this one alone, even out of order. */
  name?: string;
}

/** A migration that has not been applied. */
export interface PendingMigration {
  /** Its file's name, without the extension. */
  name: string;
  /** `"out-of-order"` if a migration that sorts after it has been applied. */
  problem: "out-of-order" | null;
}

/** A migration in the history. */
export interface ExecutedMigration {
  /** Its file's name, without the extension. */
  name: string;
  /** When it was recorded. */
  appliedAt: Date;
  /** Whether its file has since changed or gone. */
  problem: "edited" | "missing" | null;
}

/** A line of `status`. */
export interface MigrationStatus {
  /** Its file's name, without the extension. For an `"unsupported"` file, the path. */
  name: string;
  /**
   * `"ignored"` is a migration in a subfolder that release 0.1.0 passed over on this database.
   * `"unsupported"` is a file that looks like a migration and cannot be run.
   */
  state: "applied" | "pending" | "edited" | "missing" | "out-of-order" | "ignored" | "unsupported";
  /** When it was recorded, if it has been. */
  appliedAt: Date | null;
}

/** A change that `repair` makes to one row of the history. */
export interface Repair {
  /** The name that the row had. */
  name: string;
  /** It took an edited file's checksum, took a renamed file's name, or was deleted. */
  action: "accepted" | "renamed" | "forgotten";
  /** The name that a renamed row has now. */
  newName?: string;
}

const PROBLEMS = {
  "edited": "was edited after it was applied (restore it, or run repair)",
  "missing": "was applied, but its file is missing (restore it, or run repair)",
  "out-of-order": "is out of order, as a later one is applied (rename it, or apply it by name)",
};

export function checkSelection({ to, step, name }: Selection): void {
  if ([to, step, name].filter((option) => option !== undefined).length > 1) {
    throw new TypeError("Cannot choose the migrations: give only one of to, step and name");
  }
  if (step !== undefined && !(Number.isSafeInteger(step) && step > 0)) {
    throw new RangeError("Cannot choose the migrations: step must be a whole number, 1 or more");
  }
}

export class Plan {
  readonly pending: PendingMigration[] = [];
  /** Passed over by release 0.1.0, which applied others. They run only by name. */
  readonly ignored: string[] = [];
  readonly executed: ExecutedMigration[];
  readonly files: ReadonlyMap<string, MigrationFile>;
  readonly #rows: ReadonlyMap<string, HistoryRow>;

  constructor(
    files: readonly MigrationFile[],
    rows: readonly HistoryRow[],
    isFromFirstRelease: boolean,
  ) {
    this.files = new Map(files.map((file) => [file.name, file]));
    this.#rows = new Map(rows.map((row) => [row.name, row]));
    const lastApplied = files.findLastIndex((file) =>
      !file.isRepeatable && this.#rows.has(file.name)
    );
    const gone = rows.filter(({ name }) => !this.files.has(name));
    // That release read only the top of the folder, so it wrote no row from the first other one on.
    const firstNested = rows.findIndex(({ name }) =>
      (this.files.get(name)?.place ?? "top") !== "top"
    );
    const oldRows = isFromFirstRelease
      ? rows.slice(0, firstNested < 0 ? undefined : firstNested)
      : [];
    for (const [index, { name, checksum, place, isRepeatable }] of files.entries()) {
      const row = this.#rows.get(name);
      if (row && (!isRepeatable || row.checksum === checksum)) continue;
      const isLate = !isRepeatable &&
        (index < lastApplied || gone.some((row) => compareNames(name, row.name) < 0));
      const wasPassedOver = place === "subfolder" && oldRows.length > 0 && firstNested < 0 ||
        isLate && place !== "top" && oldRows.some((row) => compareNames(name, row.name) < 0);
      if (wasPassedOver) {
        this.ignored.push(name);
        continue;
      }
      const wasInOrder = isFromFirstRelease &&
        rows.every((row) => compareNamesAsFirstReleased(row.name, name) < 0);
      this.pending.push({ name, problem: isLate && !wasInOrder ? "out-of-order" : null });
    }
    this.executed = rows.map(({ name, checksum, appliedAt }) => {
      const file = this.files.get(name);
      const problem = !file
        ? "missing"
        : file.checksum !== checksum && !file.isRepeatable
        ? "edited"
        : null;
      return { name, appliedAt, problem };
    });
  }

  toApply({ to, step, name }: Selection): MigrationFile[] {
    refuseProblems(name === undefined ? [...this.executed, ...this.pending] : this.executed);
    const pending = this.pending.map(({ name }) => name);
    if (name !== undefined) {
      const only = this.#known(name);
      return this.#filesOf([...pending, ...this.ignored].filter((each) => each === only));
    }
    return to === undefined ? this.#filesOf(pending.slice(0, step)) : this.#upTo(to, pending);
  }

  toBaseline(to: string): MigrationFile[] {
    refuseProblems(this.executed);
    return this.#upTo(to, [...this.pending.map(({ name }) => name), ...this.ignored]);
  }

  #upTo(to: string | 0, names: readonly string[]): MigrationFile[] {
    const all = [...this.files.keys()];
    const wanted = new Set(names);
    const range = all.slice(0, all.indexOf(this.#known(to)) + 1);
    return this.#filesOf(range.filter((name) => wanted.has(name)));
  }

  #filesOf(names: readonly string[]): MigrationFile[] {
    return names.map((name) => this.files.get(name)!);
  }

  /** In the order of the folder, with missing migrations where their names put them. */
  status(): MigrationStatus[] {
    const states = new Map<string, MigrationStatus["state"]>();
    for (const name of this.ignored) states.set(name, "ignored");
    for (const { name, problem } of this.executed) states.set(name, problem ?? "applied");
    for (const { name, problem } of this.pending) states.set(name, problem ?? "pending");
    const names = [...this.files.keys()];
    for (const { name } of this.executed.filter(({ problem }) => problem === "missing")) {
      names.splice(names.findLastIndex((each) => compareNames(each, name) < 0) + 1, 0, name);
    }
    return names.map((name) => ({
      name,
      state: states.get(name)!,
      appliedAt: this.#rows.get(name)?.appliedAt ?? null,
    }));
  }

  toRevert({ to, step = 1, name }: Selection): MigrationFile[] {
    refuseProblems(this.executed);
    let names = this.executed.map(({ name }) => name).reverse()
      .filter((each) => name !== undefined || !this.files.get(each)!.isRepeatable);
    if (name !== undefined) {
      const only = this.#known(name);
      names = names.filter((each) => each === only);
    } else if (to !== 0) {
      names = names.slice(0, to === undefined ? step : names.indexOf(this.#known(to)) + 1);
    }
    return this.#filesOf(names);
  }

  toRepair(only: string | undefined): Repair[] {
    const unclaimed = new Set(this.pending.map(({ name }) => this.files.get(name)!));
    const repairs = this.executed.filter(({ problem }) => problem).map(
      ({ name, problem }): Repair => {
        if (problem === "edited") return { name, action: "accepted" };
        // Forgetting a renamed migration would make it run again.
        const twin = [...unclaimed].find((file) =>
          file.checksum === this.#rows.get(name)!.checksum
        );
        if (!twin) return { name, action: "forgotten" };
        unclaimed.delete(twin);
        return { name, action: "renamed", newName: twin.name };
      },
    );
    if (only !== undefined) {
      const known = this.#known(only);
      return repairs.filter(({ name }) => name === known);
    }
    const forgotten = repairs.filter(({ action }) => action === "forgotten").length;
    if (forgotten > 1 && forgotten === this.executed.length) {
      throw new MigrationError(
        "Cannot repair: the folder has none of the applied migrations, so it may be the wrong " +
          "one; to forget them, repair each by name",
      );
    }
    return repairs;
  }

  #known(given: string | 0): string {
    const name = nameOf(String(given));
    const known = [name, `${name}.up`].find((each) => this.files.has(each) || this.#rows.has(each));
    if (known !== undefined) return known;
    throw new MigrationError(`Cannot find a migration named ${JSON.stringify(given)}`);
  }
}

function refuseProblems(migrations: readonly (PendingMigration | ExecutedMigration)[]): void {
  const found = migrations.flatMap(({ name, problem }) =>
    problem ? `${name} ${PROBLEMS[problem]}` : []
  );
  if (found.length > 0) throw new MigrationError(`Cannot migrate: ${found.join("; ")}`);
}
