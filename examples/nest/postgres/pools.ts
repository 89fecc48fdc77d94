import { type ClientOptions, Pool, type PoolOptions } from "@howdah/postgres";
import type { OnApplicationShutdown } from "@nestjs/common";
import { type StartupOptions, waitForDatabase } from "./wait_for_database.ts";

/** The settings of one named pool. */
export interface PoolConfig {
  /** Where and how to connect: the first argument of `new Pool`. */
  client: ClientOptions;
  /** Its size and limits: the second argument of `new Pool`. */
  pool?: PoolOptions;
  /** How long to wait for its database when the app starts. */
  startup?: StartupOptions;
}

/** A client that is never released must not keep the app from stopping. */
const END_TIMEOUT_MS = 10_000;

/** Owns the app's pools. Tokens only point to them, so a test's stand-in is never ended. */
export class Pools implements OnApplicationShutdown {
  readonly #byName = new Map<string, Pool>();

  /** Opens every pool, or none. */
  static async open(names: readonly string[], configs: Record<string, PoolConfig>): Promise<Pools> {
    const pools = new Pools();
    try {
      for (const name of new Set(names)) {
        if (!configs[name]) throw new Error(`useFactory gave no options for the pool "${name}"`);
        const { client, pool, startup } = configs[name];
        await waitForDatabase(name, client, startup);
        pools.#byName.set(name, new Pool(client, pool));
      }
      return pools;
    } catch (error) {
      // Nest calls no shutdown hook when a provider cannot be made.
      await pools.#end();
      throw error;
    }
  }

  /** The pool of one of the names that were opened. */
  get(name: string): Pool {
    return this.#byName.get(name)!;
  }

  /** This is the only hook that Nest calls after the last HTTP response has left. */
  onApplicationShutdown(): Promise<void> {
    return this.#end();
  }

  async #end(): Promise<void> {
    const pools = [...this.#byName.values()];
    await Promise.all(pools.map((pool) => pool.end({ timeout: END_TIMEOUT_MS })));
  }
}
