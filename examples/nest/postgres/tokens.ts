import { Inject } from "@nestjs/common";

/** The injection token of a named pool, for `inject`, `app.get` and `overrideProvider`. */
export function poolToken(name: string): string {
  return `PostgresPool:${name}`;
}

/** Injects a named pool. Type it as `Queryable`, so that a test can give a transaction instead. */
export function InjectPool(name: string): PropertyDecorator & ParameterDecorator {
  return Inject(poolToken(name));
}
