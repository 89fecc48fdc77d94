import { ProtocolViolation } from "../connection/protocol/codes.ts";
import { ConnectionError, PostgresError } from "../errors.ts";
import { SqlState } from "../query/sql_state.ts";

export const AVOID_POOLER = "connect to PostgreSQL itself, as a pooler cannot carry a change feed";
export const START_OVER = "drop the slot with dropSlot, and start again with snapshot: true";

/** The server's error, with what to do about it. */
export function withAdvice({ fields, query }: PostgresError, advice: string): PostgresError {
  return new PostgresError({ ...fields, message: `${fields.message}; ${advice}` }, query);
}

/** For a `catch`: throws the error again, with the advice for its SQLSTATE if there is some. */
export function advise(adviceByCode: Record<string, string>): (error: unknown) => never {
  return (error) => {
    const advice = error instanceof PostgresError && adviceByCode[error.code];
    throw advice ? withAdvice(error, advice) : error;
  };
}

const PASSING: readonly string[] = [
  SqlState.adminShutdown,
  SqlState.crashShutdown,
  SqlState.cannotConnectNow,
  SqlState.tooManyConnections,
  SqlState.queryCanceled,
  SqlState.serializationFailure,
  SqlState.deadlockDetected,
];

/** Whether a new connection could get past the error. */
export function mayPass(error: unknown): boolean {
  if (error instanceof ConnectionError) return !(error.cause instanceof ProtocolViolation);
  return error instanceof PostgresError && PASSING.includes(error.code);
}
