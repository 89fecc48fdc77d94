// What the board does with tasks. Each function takes a Queryable, so it runs on the pool or
// inside a caller's transaction alike.

import { type CallbackTransactionOptions, type Queryable, sql } from "@howdah/postgres";
import { type Page, paginate } from "@howdah/postgres/paginate";
import {
  type BoardStatus,
  type BoardTasksRow as Task,
  countDoing,
  deleteTask,
  setStatus,
} from "./db.generated.ts";
import { Refusal } from "./refusal.ts";

export type { Task };

const PAGE_SIZE = 20;

/** The board's one rule: no more tasks than this are in progress. */
export const DOING_LIMIT = 3;
export const DOING_IS_FULL = `At most ${DOING_LIMIT} tasks can be in progress`;

/**
 * Two transactions could each count the tasks in progress, see room, and take the last place.
 * When both are serializable, PostgreSQL fails one of them. The driver then runs that one again,
 * and its new count includes the other's task.
 */
export const SERIALIZABLE: CallbackTransactionOptions = {
  isolationLevel: "serializable",
  retries: 10,
};

/** One page of a column, newest first. `after` is the `endCursor` of the page before. */
export function listTasks(
  db: Queryable,
  status: BoardStatus,
  after: string | null = null,
): Promise<Page<Task>> {
  const query = sql`SELECT id, title, status FROM board.tasks WHERE status = ${status}`;
  return paginate<Task>(db, query, { orderBy: [["id", "desc"]], first: PAGE_SIZE, after });
}

export function moveTask(db: Queryable, id: number, status: BoardStatus): Promise<Task> {
  return db.transaction(async (tx) => {
    const task = await setStatus(tx, { id, status });
    if (!task) throw noSuchTask(id);
    if (status === "doing" && (await countDoing(tx)).doing > DOING_LIMIT) {
      // Throwing rolls the move back.
      throw new Refusal(DOING_IS_FULL, 409);
    }
    return task;
  }, SERIALIZABLE);
}

export async function removeTask(db: Queryable, id: number): Promise<void> {
  if (await deleteTask(db, { id }) === 0) throw noSuchTask(id);
}

function noSuchTask(id: number): Refusal {
  return new Refusal(`There is no task ${id}`, 404);
}
