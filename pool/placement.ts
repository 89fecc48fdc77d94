// Timings choose where a query goes. Whether it may go there at all is for `reasonToWait` to say.

import type { Call } from "../connection/call.ts";
import type { Connection } from "../connection/connection.ts";
import { reasonToWait } from "../connection/may_send.ts";
import { Query } from "../connection/requests/query.ts";

/** The longest that a query is expected to wait behind others, unless a round trip is longer. */
const MAX_WAIT_MS = 10;
const LEAST_DURATION_MS = 0.02;
/** What a statement is taken to last before its first run, and the cost of that doubt. */
const NEW_DURATION_MS = 0.15;
const DOUBT_MS = 5;
/** What it saves to leave in a write that is being put together anyway. */
const SAME_WRITE_MS = 0.5;

/** Whether others may queue behind it. While the pool can still grow, it must be known as quick. */
export function mayLead(call: Call, connection: Connection, canGrow: boolean): call is Query {
  if (!(call instanceof Query) || !call.history || call.needsOwnConnection) return false;
  const { config: { controls }, state, wire: { timer } } = connection;
  const { duration = canGrow ? Infinity : 0, isBlocked } = call.history;
  return call.traits!.isPlain && call.takesPreludes && !isBlocked &&
    (controls.pipeline ?? state.isDirect) !== false &&
    duration < Math.max(MAX_WAIT_MS, timer.roundTrip);
}

/** Whether it should rather go behind others than wait for a connection of its own. */
export function mayFollow(call: Call, canGrow: boolean): boolean {
  if (!(call instanceof Query) || !call.history) return false;
  const { duration = Infinity, isBlocked } = call.history;
  return !call.needsOwnConnection && !isBlocked && (!canGrow || duration < MAX_WAIT_MS);
}

/** The cost in milliseconds of sending it on a busy connection; `Infinity` if it should not be. */
export function costBehind(call: Call, connection: Connection, now: number): number {
  const { inFlight, wire: { timer } } = connection;
  const { history } = (inFlight.last ?? {}) as Partial<Query>;
  if (!history || history.isBlocked) return Infinity;
  const budget = Math.max(MAX_WAIT_MS, timer.roundTrip);
  const wait = inFlight.size * Math.max(history.duration ?? NEW_DURATION_MS, LEAST_DURATION_MS);
  const isStalled = timer.overdueBy(inFlight.first!.sentAt, now) > budget;
  if (wait > budget || isStalled || reasonToWait(call, connection)) return Infinity;
  return wait + (history.duration === undefined ? DOUBT_MS : 0) -
    (connection.unsynced ? SAME_WRITE_MS : 0);
}
