import type { Lease } from "../client/lease.ts";
import { Call } from "../connection/call.ts";
import { ConnectionError } from "../errors.ts";

/** A lease of one of the pool's sessions, and the way to give that back. */
export interface Loan {
  readonly lease: Lease;
  /** Does nothing the second time. */
  release(): void;
}

/** A call that asks for a loan. It waits in line with the pool's queries. */
export class Borrow extends Call<Loan> {
  /** Whether it is for a callback transaction, which `end()` lets finish. */
  readonly isEssential: boolean;

  constructor(isEssential = false) {
    super();
    this.isEssential = isEssential;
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
