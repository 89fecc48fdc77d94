import { GraphQLError } from "graphql";
import { maskError } from "graphql-yoga";

/** A mistake of the client's. It is sent as it is. */
export function clientError(code: string, message: string): GraphQLError {
  return new GraphQLError(message, { extensions: { code, http: { status: 400 } } });
}

/** Lets a client's mistake through. Any other error is logged, and replaced by a bare message. */
export function logAndMask(error: unknown, message: string): Error {
  // Without the last argument, NODE_ENV=development would reveal the details.
  const shown = maskError(error, message, false);
  if (shown !== error) console.error(error instanceof GraphQLError ? error.originalError : error);
  return shown;
}
