import type { Queryable } from "@howdah/postgres";
import { createYoga } from "graphql-yoga";
import { crunchOnRequest } from "./crunch.ts";
import { logAndMask } from "./errors.ts";
import { enforceLimits } from "./limits.ts";
import { schema } from "./schema.ts";

/** Makes the HTTP handler, which answers at /graphql. */
export function createHandler(db: Queryable): (request: Request) => Promise<Response> {
  const yoga = createYoga({
    schema,
    context: { db },
    plugins: [enforceLimits, crunchOnRequest],
    maskedErrors: { maskError: logAndMask },
    logging: false,
    // The limits apply after parsing and validation, whose cost this bounds.
    maxRequestBodySize: 20_000,
    cors: false,
  });
  return async (request) => await yoga.fetch(request);
}
