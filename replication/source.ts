import type { ChangeEvent } from "./events.ts";

/** Where a feed's events come from. In two steps, so that most events cost no promise here. */
export interface Source {
  /** The next event, if it is at hand. It counts as given. */
  poll(): ChangeEvent | undefined;
  /** Waits until `poll` is worth another try. Gives false after the last event. */
  wait(): Promise<boolean>;
}
