// Clients such as Relay cache objects by id, so an id must be unique among all types: "Book:7".

import { clientError } from "./errors.ts";
import type { Model } from "./models.ts";

const MAX_INT4 = 2 ** 31 - 1;

/** Gives the id that clients see. */
export function formatId(type: string, key: number): string {
  return `${type}:${key}`;
}

/** Reads an id that must be of one of the models. */
export function parseId(id: string, models: Model[]): { model: Model; key: number } {
  const [, type, digits] = /^(\w+):([1-9]\d*)$/.exec(id) ?? [];
  const model = models.find((model) => model.type === type);
  const key = Number(digits);
  if (model && key <= MAX_INT4) return { model, key };
  const examples = models.map(({ type }) => `"${formatId(type, 1)}"`).join(" or ");
  throw clientError("BAD_ID", `Cannot use the id: it must be like ${examples}`);
}
