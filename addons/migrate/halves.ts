// Parts a SQL file into what applies a migration and what reverts it.

import type { FileStatement, Piece } from "./statements.ts";

export type Direction = "up" | "down";

export interface Half {
  readonly statements: FileStatement[];
  inTransaction: boolean;
  /** Where goose would first put in an environment variable. */
  substitutesAt?: number;
}

/**
 * `unmarked` is the direction of a file that has no markers. Whatever leaves the direction of a
 * statement in doubt is refused.
 */
export function splitHalves(
  pieces: readonly Piece[],
  unmarked: Direction,
  refuse: (offset: number, why: string) => Error,
): Partial<Record<Direction, Half>> {
  const halves: Partial<Record<Direction, Half>> = {};
  const preamble: Half = { statements: [], inTransaction: true };
  let current = preamble;
  let direction = unmarked;
  let lookalike: number | undefined;
  let substitutes = false;
  let allowsTransaction = true;
  for (const piece of pieces) {
    switch (piece.kind) {
      case "refused":
        throw refuse(piece.offset, piece.why);
      case "up":
      case "down":
        if (halves[piece.kind]) throw refuse(piece.offset, `it has a second ${piece.kind} marker`);
        direction = piece.kind;
        current = halves[direction] = { statements: [], inTransaction: !piece.noTransaction };
        lookalike = undefined;
        break;
      case "lookalike":
        if (direction === "up") lookalike = piece.offset;
        break;
      case "no-transaction":
        if (current.statements.length === 0) current.inTransaction = false;
        break;
      case "no-transaction-anywhere":
        allowsTransaction = false;
        break;
      case "envsub-on":
      case "envsub-off":
        substitutes = piece.kind === "envsub-on";
        break;
      case "statement":
        if (lookalike !== undefined) {
          throw refuse(
            lookalike,
            "this comment looks like a down marker, but is not a known one; " +
              'write "-- migrate:down" on a line of its own, or reword it',
          );
        }
        if (substitutes && /\$[{A-Za-z_]/.test(piece.text)) current.substitutesAt ??= piece.offset;
        current.statements.push(piece);
    }
  }

  const other = halves[unmarked === "up" ? "down" : "up"];
  if (!halves[unmarked] && other?.statements.length) {
    throw refuse(
      other.statements[0].offset,
      `this is marked, but the file has no ${unmarked} marker`,
    );
  }
  if (halves[unmarked] && preamble.statements.length > 0) {
    throw refuse(preamble.statements[0].offset, "this statement comes before the first marker");
  }
  // With nothing after it, a lone marker is a remark, such as that there is no way back.
  if (!halves[unmarked]) {
    return {
      [unmarked]: { ...preamble, inTransaction: preamble.inTransaction && allowsTransaction },
    };
  }
  for (const half of Object.values(halves)) {
    half.inTransaction &&= preamble.inTransaction && allowsTransaction;
  }
  return halves;
}
