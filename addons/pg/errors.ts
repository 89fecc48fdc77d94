import { ConnectionError, PostgresError } from "../../mod.ts";

/** Puts on an error the properties that pg would: the server's fields, or the socket's code. */
export function withPgProperties(error: unknown): unknown {
  const source = error instanceof ConnectionError ? error.cause : error;
  if (source instanceof PostgresError) {
    const { message: _, ...fields } = source.fields;
    // Defined, as assignment would fail on PostgresError's getter for `code`.
    Object.defineProperties(error, Object.getOwnPropertyDescriptors(fields));
  } else if (source !== error && source instanceof Error && "code" in source) {
    Object.assign(error as Error, { code: source.code });
  }
  return error;
}
