import { fileURLToPath } from "node:url";
import type { Pool, Queryable } from "../../mod.ts";
import { createFiles, readFolder } from "./folder.ts";
import { History, parseTableName, type TableName } from "./history.ts";
import {
  checkSelection,
  type ExecutedMigration,
  type PendingMigration,
  Plan,
  type Repair,
  type Selection,
} from "./plan.ts";
import { type Action, loadScript } from "./script.ts";
import { LockedSession } from "./session.ts";
import { askBackslashEscapes } from "./statements.ts";

/** Where the migrations and their history are. */
export interface MigratorOptions {
  /** The folder of the migrations, as a path or a `file:` URL. */
  directory: string | URL;
  /** The history table, as `name` or `schema.name`. By default `howdah_migrations`. */
  table?: string;
  /** Called as each migration has been applied or reverted. */
  onProgress?: (result: MigrationResult) => void;
  /** Called when another runner has the lock, before waiting for it. */
  onWait?: () => void;
}

/** The settings of one `up` or `down`. */
export interface RunOptions extends Selection {
  /** Makes the checks and gives what would run, but changes nothing. */
  dryRun?: boolean;
  /** Stops the wait for the lock, a running SQL migration, and those after it. */
  signal?: AbortSignal;
}

/** A migration that has run, or in a dry run would. */
export interface MigrationResult {
  /** Its file's name, without the extension. */
  name: string;
  /** What was done. */
  action: "applied" | "reverted";
  /** How long it took; 0 in a dry run. */
  milliseconds: number;
}

/** Applies and reverts a folder of migrations. Any number of runners may do so at once. */
export class Migrator {
  readonly #pool: Pool;
  readonly #directory: string;
  readonly #table: TableName;
  readonly #options: MigratorOptions;

  /** Checks the options. It reads nothing yet, and never ends the pool. */
  constructor(pool: Pool, options: MigratorOptions) {
    if (!pool || !("stats" in pool)) throw new TypeError("Cannot make a migrator: give it a Pool");
    const { directory, table = "howdah_migrations" } = options ?? {};
    const path = directory instanceof URL ? fileURLToPath(directory) : directory;
    if (typeof path !== "string" || path === "") {
      throw new TypeError("Cannot make a migrator: directory must be a path or a file URL");
    }
    this.#pool = pool;
    this.#directory = path.replace(/(?<=.)\/$/, "");
    this.#table = parseTableName(table);
    this.#options = options;
  }

  /** Writes an empty migration, and gives its files. A name that ends in `.ts` makes a module. */
  create(name: string, options: { dryRun?: boolean } = {}): Promise<string[]> {
    return createFiles(this.#directory, name, options.dryRun ?? false);
  }

  /** Applies pending migrations in the order of their names: by default all. */
  up(options: RunOptions = {}): Promise<MigrationResult[]> {
    return this.#migrate("apply", options);
  }

  /** Reverts migrations, from the last applied backwards: by default one. */
  down(options: RunOptions = {}): Promise<MigrationResult[]> {
    return this.#migrate("revert", options);
  }

  /** Lists the migrations that are not applied, in order. */
  async pending(): Promise<PendingMigration[]> {
    return (await this.#read(this.#pool)).plan.pending;
  }

  /** Lists the applied migrations, in the order in which they were applied. */
  async executed(): Promise<ExecutedMigration[]> {
    return (await this.#read(this.#pool)).plan.executed;
  }

  /** Makes the history agree with edited, renamed and deleted files. It runs no migration. */
  async repair(options: Pick<RunOptions, "name" | "dryRun" | "signal"> = {}): Promise<Repair[]> {
    await using session = await this.#lock(options);
    const { plan, history } = await this.#read(session?.client ?? this.#pool);
    const repairs = plan.toRepair(options.name);
    await session?.client.transaction(async (tx) => {
      await session.confirmLock(tx);
      for (const { name, newName = name } of repairs) {
        const file = plan.files.get(newName);
        await (file ? history.replace(tx, name, file) : history.remove(tx, name));
      }
    });
    return repairs;
  }

  async #migrate(action: Action, options: RunOptions): Promise<MigrationResult[]> {
    checkSelection(options);
    const { signal } = options;
    const isUp = action === "apply";
    await using session = await this.#lock(options);
    const db = session?.client ?? this.#pool;
    const { plan, history } = await this.#read(db);
    const backslashEscapes = await askBackslashEscapes(db);
    // All are loaded first, so that a broken file stops the run before it starts.
    const steps = [];
    for (const migration of isUp ? plan.toApply(options) : plan.toRevert(options)) {
      const script = await loadScript(this.#directory, migration, action, backslashEscapes);
      steps.push({ migration, script });
    }
    if (session && steps.length > 0) await history.create(session.client);

    const results: MigrationResult[] = [];
    for (const { migration, script } of steps) {
      signal?.throwIfAborted();
      const { name } = migration;
      const result: MigrationResult = {
        name,
        action: isUp ? "applied" : "reverted",
        milliseconds: 0,
      };
      results.push(result);
      if (!session) continue;
      const start = performance.now();
      const record = (tx: Queryable) =>
        isUp ? history.add(tx, migration) : history.remove(tx, name);
      await session.run(script, action, record, signal);
      result.milliseconds = Math.round(performance.now() - start);
      this.#options.onProgress?.(result);
    }
    return results;
  }

  /** A dry run writes nothing, so it has no session. */
  async #lock({ dryRun, signal }: RunOptions): Promise<LockedSession | undefined> {
    signal?.throwIfAborted();
    if (dryRun) return undefined;
    const onWait = (): void => this.#options.onWait?.();
    return await LockedSession.open(this.#pool, this.#table.name, onWait, signal);
  }

  async #read(db: Queryable): Promise<{ plan: Plan; history: History }> {
    const files = await readFolder(this.#directory);
    const history = await History.read(db, this.#table);
    return { plan: new Plan(files, history.rows), history };
  }
}
