/**
 * A Kysely dialect that runs on a pool.
 *
 * @example
 * ```ts
 * import { Pool } from "@howdah/postgres";
 * import { HowdahDialect } from "@howdah/postgres/kysely";
 * import { Kysely } from "npm:kysely@0.29.10";
 *
 * await using db = new Kysely<object>({ dialect: new HowdahDialect(new Pool()) });
 * console.log(await db.introspection.getTables()); // []
 * ```
 *
 * @module
 */

// A range, so that this and the application load the same copy.
import {
  type DatabaseIntrospector,
  type DialectAdapter,
  type Driver,
  type Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryCompiler,
} from "npm:kysely@^0.29.0";
import type { Pool } from "../../mod.ts";
import { PoolDriver } from "./driver.ts";

/** A Kysely `Dialect` for PostgreSQL that runs on a pool. Its methods are for Kysely to call. */
export class HowdahDialect {
  readonly #pool: Pool;

  /** Uses `pool` for every query. Kysely's `destroy()` ends it. */
  constructor(pool: Pool) {
    if (typeof pool?.queryArray !== "function" || typeof pool.size !== "number") {
      throw new TypeError("Cannot create the dialect: give it a Pool as its only argument");
    }
    this.#pool = pool;
  }

  /** @ignore */
  createDriver(): Driver {
    return new PoolDriver(this.#pool);
  }

  /** @ignore */
  createQueryCompiler(): QueryCompiler {
    return new PostgresQueryCompiler();
  }

  /** @ignore */
  createAdapter(): DialectAdapter {
    return new PostgresAdapter();
  }

  /** @ignore */
  createIntrospector(db: Kysely<unknown>): DatabaseIntrospector {
    return new PostgresIntrospector(db);
  }
}
