/**
 * The rows that one statement gave.
 *
 * GraphQL resolves a relation for one row at a time. The first row to ask for it fetches it for all
 * its siblings, and the others find the answer waiting. The rows of that answer are siblings in
 * turn. So a relation costs one statement, however many rows there are and whenever each one asks.
 */
export class Siblings<Row> {
  readonly #rows: readonly Row[];
  readonly #fetched = new Map<string, Promise<Map<number, unknown>>>();

  constructor(rows: readonly Row[]) {
    this.#rows = rows;
  }

  /**
   * Gives the value for `row`. The first call for a relation runs `fetchAll`, which is given the
   * keys of all siblings, and gives a value for each.
   */
  async fetch<Value>(
    row: Row,
    relation: string,
    keyOf: (row: Row) => number,
    fetchAll: (keys: number[]) => Promise<Value[]>,
  ): Promise<Value> {
    let byKey = this.#fetched.get(relation);
    if (!byKey) {
      const keys = [...new Set(this.#rows.map(keyOf))];
      byKey = fetchAll(keys).then((values) => new Map(keys.map((key, i) => [key, values[i]])));
      this.#fetched.set(relation, byKey);
    }
    return (await byKey).get(keyOf(row)) as Value;
  }
}
