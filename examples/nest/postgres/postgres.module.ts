import type { Pool } from "@howdah/postgres";
import { type DynamicModule, type FactoryProvider, Module } from "@nestjs/common";
import { type PoolConfig, Pools } from "./pools.ts";
import { poolToken } from "./tokens.ts";

/** Which pools there are, and how to get their settings. */
export interface PostgresModuleOptions<Name extends string> {
  /** The pools' names. Nest needs every token before it runs a factory. */
  names: readonly Name[];
  /** The modules that export what `inject` lists. */
  imports?: DynamicModule["imports"];
  /** The providers that `useFactory` takes as arguments. */
  inject?: FactoryProvider["inject"];
  /** Gives the settings of each pool, or a promise of them. */
  useFactory: FactoryProvider<Record<NoInfer<Name>, PoolConfig>>["useFactory"];
}

const CONFIGS = Symbol("PostgresConfigs");

/** Provides named pools to the whole app. */
@Module({})
export class PostgresModule {
  /** Call it once, in the root module's `imports`, ahead of any global module that queries. */
  static forRootAsync<Name extends string>(
    { names, imports, inject, useFactory }: PostgresModuleOptions<Name>,
  ): DynamicModule {
    return {
      module: PostgresModule,
      // Nest shuts global modules down last, so the others can query in their own hooks.
      global: true,
      imports,
      providers: [
        { provide: CONFIGS, inject, useFactory },
        { provide: Pools, inject: [CONFIGS], useFactory: (configs) => Pools.open(names, configs) },
        ...names.map((name) => ({
          provide: poolToken(name),
          inject: [Pools],
          useFactory: (pools: Pools): Pool => pools.get(name),
        })),
      ],
      exports: names.map(poolToken),
    };
  }
}
