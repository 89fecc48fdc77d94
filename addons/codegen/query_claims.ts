import type { Column } from "../../mod.ts";
import { type Claim, describeClaim } from "./overrides.ts";
import type { QueryText } from "./query_text.ts";
import { literal } from "./syntax.ts";

/** What has been said of one column or argument of a query. */
export interface Claimed {
  override?: string;
  isNotNull?: boolean;
}

/** The claims of the options that are for one file. */
export function claimsFor(path: string, claims: readonly Claim[]): Claim[] {
  return claims.filter(({ target }) => target.startsWith(`${path}:`))
    .map((claim) => ({ ...claim, name: claim.target.slice(path.length + 1) }));
}

/** Hands each claim to its column or argument. The options beat the file's annotations. */
export function assignClaims(
  query: QueryText,
  options: readonly Claim[],
  parameterCount: number,
  columns: readonly Column[],
): { parameters: Claimed[]; columns: Claimed[] } {
  const assigned = {
    parameters: Array.from({ length: parameterCount }, (): Claimed => ({})),
    columns: columns.map((): Claimed => ({})),
  };
  const placeholders = assigned.parameters.map((_, i) => `$${query.names[i] ?? i + 1}`);
  for (const claim of [...query.claims, ...options]) {
    const { name, type } = claim;
    const claimed = assigned.columns[columns.findIndex((column) => column.name === name)] ??
      assigned.parameters[placeholders.findIndex((at) => at.toLowerCase() === name.toLowerCase())];
    if (!claimed) {
      const kind = name.startsWith("$") ? "argument" : "column";
      const tag = type === undefined ? "@not-null" : "@override";
      const known = [...columns.map((column) => column.name), ...placeholders];
      throw new Error(
        `${options.includes(claim) ? describeClaim(claim) : tag} names no ${kind}: ` +
          `${literal(name)}; the statement has ${known.join(", ") || "none"}`,
      );
    }
    if (type === undefined) claimed.isNotNull = true;
    else claimed.override = type;
  }
  return assigned;
}
