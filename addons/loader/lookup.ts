import { Oid, type Queryable, type Sql, sql } from "../../mod.ts";
import { type KeyParts, slipsADay, utcDayAsLocal } from "./keys.ts";

/** Where a loader finds its rows. */
export interface LoaderOptions {
  /** A table or view, as a name or `[schema, name]`, or a `sql` query. */
  from: string | readonly [schema: string, name: string] | Sql;
  /** The key's column. With an array of columns, each key is an array of their values. */
  key: string | readonly string[];
  /** Whether rows have `camelCase` keys. By default, as the client or pool is set. */
  camelCase?: boolean;
  /** The most keys in one query. Default 1,000. */
  maxBatchSize?: number;
}

/** Where a one-to-many loader finds its rows, and their order. */
export interface ListLoaderOptions extends LoaderOptions {
  /** The order of each key's rows. Without it, they have none. */
  orderBy?: readonly (readonly [column: string, direction: "asc" | "desc"])[];
}

// It has no underscore, so camelCase leaves it alone.
const POSITION = "howdah:position";

const quote = (...parts: string[]): string => sql.identifier(...parts).text;

/** The query for a batch of keys. The server pairs rows with keys, as only it knows equality. */
export class Lookup {
  readonly #db: Queryable;
  readonly #text: string;
  readonly #sourceArgs: readonly unknown[];
  readonly #camelCase: boolean | undefined;
  #parameterTypes: number[] | undefined;

  constructor(db: Queryable, { from, key, orderBy = [], camelCase }: ListLoaderOptions) {
    const columns = typeof key === "string" ? [key] : key;
    if (!Array.isArray(columns) || columns.length === 0) {
      throw new TypeError("Cannot create the loader: key must name one or more columns");
    }
    const source = toSource(from);
    this.#db = db;
    this.#text = lookupText(source, columns) + orderText(orderBy);
    this.#sourceArgs = source.args;
    this.#camelCase = camelCase;
  }

  /** Gives the rows of each key. */
  async run(keys: readonly KeyParts[]): Promise<object[][]> {
    const args = [...this.#sourceArgs];
    for (let column = 0; column < keys[0].length; column++) {
      const values = keys.map((key) => key[column]);
      const needsDays = values.some(slipsADay) && await this.#takesDates(args.length);
      args.push(needsDays ? values.map((v) => slipsADay(v) ? utcDayAsLocal(v) : v) : values);
    }
    const rows = await this.#db.queryRows({ text: this.#text, args, camelCase: this.#camelCase });
    const groups = keys.map((): object[] => []);
    for (const { [POSITION]: position, ...row } of rows) groups[Number(position) - 1].push(row);
    return groups;
  }

  async #takesDates(parameter: number): Promise<boolean> {
    this.#parameterTypes ??= (await this.#db.describe(this.#text)).parameters
      .map(({ typeOid }) => typeOid);
    return this.#parameterTypes[parameter] === Oid.date_array;
  }
}

function toSource(from: LoaderOptions["from"]): Sql {
  if (typeof from === "string") return sql.identifier(from);
  if (Array.isArray(from)) return sql.identifier(...from);
  // The line break ends a comment. Anything but a fragment becomes a lone parameter.
  const subquery = sql`(${from}\n)`;
  if (subquery.text !== "($1\n)") return subquery;
  throw new TypeError("Cannot create the loader: from must be a name, [schema, name] or sql`...`");
}

function lookupText(source: Sql, columns: readonly string[]): string {
  const keys = columns.map((column, i) => (
    { column: quote(column), array: `$${source.args.length + i + 1}`, alias: `key${i}` }
  ));
  const filter = keys.map(({ column, array }) => `source.${column} = ANY(${array})`).join(" AND ");
  const select = `SELECT * FROM ${source.text} source WHERE`;
  // Several ANYs would probe the index with every combination of values. So there they
  // only give the parameters their types, and the join does the search.
  const found = keys.length === 1
    ? `MATERIALIZED (${select} ${filter})`
    : `(${select} true OR ${filter})`;
  return `WITH found AS ${found}
SELECT found.*, wanted.n::int AS "${POSITION}"
FROM found
JOIN unnest(${keys.map(({ array }) => array)})
  WITH ORDINALITY wanted(${keys.map(({ alias }) => alias)}, n)
  ON ${keys.map(({ column, alias }) => `found.${column} = wanted.${alias}`).join(" AND ")}`;
}

function orderText(orderBy: NonNullable<ListLoaderOptions["orderBy"]>): string {
  const isTerm = (term: unknown) => Array.isArray(term) && ["asc", "desc"].includes(term[1]);
  if (!Array.isArray(orderBy) || !orderBy.every(isTerm)) {
    throw new TypeError(
      'Cannot create the loader: orderBy must be [[column, "asc" | "desc"], ...]',
    );
  }
  const terms = orderBy.map(([column, direction]) => `found.${quote(column)} ${direction}`);
  return terms.length > 0 ? `\nORDER BY ${terms.join(", ")}` : "";
}
