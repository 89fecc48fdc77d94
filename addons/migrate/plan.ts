// Compares the folder with the history, and decides what to do. Nothing here has an effect.

import { MigrationError } from "./error.ts";
import { compareNames, type MigrationFile, nameOf } from "./folder.ts";
import type { HistoryRow } from "./history.ts";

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
  readonly pending: PendingMigration[];
  readonly executed: ExecutedMigration[];
  readonly files: ReadonlyMap<string, MigrationFile>;
  readonly #rows: ReadonlyMap<string, HistoryRow>;

  constructor(files: readonly MigrationFile[], rows: readonly HistoryRow[]) {
    this.files = new Map(files.map((file) => [file.name, file]));
    this.#rows = new Map(rows.map((row) => [row.name, row]));
    const latest = [...this.#rows.keys()].sort(compareNames).at(-1) ?? "";
    this.pending = files.filter(({ name }) => !this.#rows.has(name)).map(({ name }) => ({
      name,
      problem: compareNames(name, latest) < 0 ? "out-of-order" : null,
    }));
    this.executed = rows.map(({ name, checksum, appliedAt }) => {
      const file = this.files.get(name);
      const problem = !file ? "missing" : file.checksum !== checksum ? "edited" : null;
      return { name, appliedAt, problem };
    });
  }

  toApply({ to, step, name }: Selection): MigrationFile[] {
    refuseProblems(name === undefined ? [...this.executed, ...this.pending] : this.executed);
    let names = this.pending.map(({ name }) => name).slice(0, step);
    if (name !== undefined) {
      const only = this.#known(name);
      names = names.filter((each) => each === only);
    } else if (to !== undefined) {
      const last = this.#known(to);
      names = names.filter((each) => compareNames(each, last) <= 0);
    }
    return names.map((name) => this.files.get(name)!);
  }

  toRevert({ to, step = 1, name }: Selection): MigrationFile[] {
    refuseProblems(this.executed);
    let names = this.executed.map(({ name }) => name).reverse();
    if (name !== undefined) {
      const only = this.#known(name);
      names = names.filter((each) => each === only);
    } else if (to !== 0) {
      names = names.slice(0, to === undefined ? step : names.indexOf(this.#known(to)) + 1);
    }
    return names.map((name) => this.files.get(name)!);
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
    if (this.files.has(name) || this.#rows.has(name)) return name;
    throw new MigrationError(`Cannot find a migration named ${JSON.stringify(given)}`);
  }
}

function refuseProblems(migrations: readonly (PendingMigration | ExecutedMigration)[]): void {
  const found = migrations.flatMap(({ name, problem }) =>
    problem ? `${name} ${PROBLEMS[problem]}` : []
  );
  if (found.length > 0) throw new MigrationError(`Cannot migrate: ${found.join("; ")}`);
}
