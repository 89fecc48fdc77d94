// Turns what a user sent into values that the database accepts, or refuses it.

import type { BoardStatus } from "./db.generated.ts";
import { Refusal } from "./refusal.ts";

const STATUSES: BoardStatus[] = ["todo", "doing", "done"];
const MAX_TITLE_LENGTH = 200;
const MAX_BODY_BYTES = 1_000_000;
const MAX_ID = 2 ** 31 - 1;

export function parseTitle(value: unknown): string {
  if (typeof value !== "string" || value.trim() === "") throw new Refusal("A task needs a title");
  // PostgreSQL counts code points, where a string's length counts UTF-16 units.
  if ([...value].length > MAX_TITLE_LENGTH) {
    throw new Refusal(`A title can have at most ${MAX_TITLE_LENGTH} characters`);
  }
  if (value.includes("\0") || !value.isWellFormed()) {
    throw new Refusal("A title cannot hold a NUL character or half of a surrogate pair");
  }
  return value;
}

export function parseStatus(value: unknown): BoardStatus {
  const status = STATUSES.find((status) => status === value);
  if (!status) throw new Refusal(`The status must be one of ${STATUSES.join(", ")}`);
  return status;
}

export function parseId(text: string = ""): number {
  if (!/^\d+$/.test(text) || Number(text) > MAX_ID) {
    throw new Refusal(`An id is a whole number up to ${MAX_ID}`);
  }
  return Number(text);
}

/** Insists on `type`, which also keeps a form on another site from posting here. */
export async function readBody(request: Request, type: string): Promise<Uint8Array> {
  if (request.headers.get("content-type")?.split(";")[0].trim().toLowerCase() !== type) {
    throw new Refusal(`The Content-Type must be ${type}`, 415);
  }
  const chunks = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    size += chunk.length;
    // The rest is read and dropped, or a client that is still sending would miss the answer.
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  if (size > MAX_BODY_BYTES) throw new Refusal("The body can be at most 1 MB", 413);
  return await new Blob(chunks).bytes();
}

export async function readJson(request: Request): Promise<Record<string, unknown>> {
  const bytes = await readBody(request, "application/json");
  try {
    return { ...JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes)) };
  } catch {
    throw new Refusal("The body is not valid JSON in UTF-8");
  }
}
