import { DAY_MS } from "./calendar.ts";

/** Lets a subclass put its private fields on an object that exists already. */
class Existing {
  constructor(object: object) {
    return object;
  }
}

// A private field is far quicker than a WeakSet, and no comparison or copy sees it.
class CalendarDay extends Existing {
  readonly #isDay = true;

  static has(date: Date): boolean {
    return #isDay in date;
  }
}

/** Marks a new `Date` as standing for a `date`, so that it is sent back as the same day. */
export function asCalendarDay(date: Date): Date {
  new CalendarDay(date);
  return date;
}

/** Whether it was marked, and is still at midnight UTC. */
export function isCalendarDay(date: Date): boolean {
  return CalendarDay.has(date) && date.getTime() % DAY_MS === 0;
}
