import { later, type Lsn } from "./lsn.ts";

/** How far the consumer has got. It outlives connections, and only ever moves forwards. */
export class Progress {
  /** The end of the last commit, or lone message, that the consumer was given. */
  given: Lsn = 0n;
  /** Up to here there is nothing more to give, so a new connection starts here. */
  passed: Lsn = 0n;
  acknowledged: Lsn = 0n;

  /** Up to here the server may forget. */
  get confirmable(): Lsn {
    return this.acknowledged >= this.given ? this.passed : this.acknowledged;
  }

  give(end: Lsn): void {
    this.acknowledged = this.confirmable;
    this.given = end;
    this.pass(end);
  }

  pass(position: Lsn): void {
    this.passed = later(this.passed, position);
  }

  acknowledge(end: Lsn): void {
    this.acknowledged = later(this.acknowledged, end);
  }
}
