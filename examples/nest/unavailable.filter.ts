import { ConnectionError, PostgresError, SqlState, TimeoutError } from "@howdah/postgres";
import { type ArgumentsHost, Catch, Logger, ServiceUnavailableException } from "@nestjs/common";
import { BaseExceptionFilter } from "@nestjs/core";

const logger = new Logger("UnavailableFilter");

/** Answers 503 when the database is slow or away. The details go to the log alone. */
@Catch(ConnectionError, PostgresError, TimeoutError)
export class UnavailableFilter extends BaseExceptionFilter<Error> {
  override catch(error: Error, host: ArgumentsHost): void {
    const reason = reasonFor(error);
    if (!reason) return super.catch(error, host);
    logger.warn(error.message);
    super.catch(new ServiceUnavailableException(reason), host);
  }
}

function reasonFor(error: Error): string | undefined {
  const code = error instanceof PostgresError ? error.code : undefined;
  if (error instanceof TimeoutError || code === SqlState.queryCanceled) {
    return "The database took too long";
  }
  if (error instanceof ConnectionError || code === SqlState.cannotConnectNow) {
    return "The database cannot be reached";
  }
}
