/** A column of a table or view, by its relation's OID and its number. */
export interface Origin {
  relation: number;
  number: number;
}

const ENTRY = /:resno (\d+) :resname \S* :ressortgroupref \d+ :resorigtbl (\d+) :resorigcol (\d+)/;

/**
 * Finds the columns that a view passes on unchanged, by the view's column numbers. The catalog has
 * this only in the parse tree of the view's rule, where the query's own entries are two braces deep.
 */
export function viewOrigins(tree: string): Map<number, Origin> {
  const origins = new Map<number, Origin>();
  let depth = 0;
  // A name has its spaces and braces escaped.
  for (const [part] of tree.replace(/\\./gs, "_").matchAll(/[{}]|[^{}]+/g)) {
    if (part === "{") depth++;
    else if (part === "}") depth--;
    else if (depth === 2) {
      const [, own, relation, number] = ENTRY.exec(part)?.map(Number) ?? [];
      if (relation) origins.set(own, { relation, number });
    }
  }
  return origins;
}
