import type { Line } from "../client/line.ts";
import { Operation } from "../connection/operations/operation.ts";
import { ConnectionError } from "../errors.ts";

/** A connection that is out of the pool until it is given back. */
export interface Loan {
  readonly line: Line;
  /** Does nothing the second time. */
  release(): void;
}

/** A request for a loan. It waits in line with the pool's queries. */
export class Borrow extends Operation<Loan> {
  override alone = true;
  /** Whether it is for a callback transaction, which `end()` lets finish. */
  readonly isEssential: boolean;

  constructor(isEssential = false) {
    super();
    this.isEssential = isEssential;
  }

  start(): void {
    throw new Error("A loan is granted by the pool, and never reaches a connection");
  }
}

export function releasedError(): Error {
  return new ConnectionError(
    "The client has been released to its pool: borrow another with connect()",
  );
}

export function poolEndedError(): ConnectionError {
  return new ConnectionError("The pool has been ended: call connect() to open it again");
}
