// The stream names a column's type, but not the attributes that it had when a row was written.

import type { TypeInfo } from "../query/codecs/builtin.ts";
import type { CellReader } from "../query/codecs/codec.ts";
import { readString } from "../query/codecs/text.ts";

/** The attributes of the composite types in `$1`, each with the transaction that last changed it. */
export const ATTRIBUTE_CHANGES = `SELECT t.oid, a.xmin, a.attisdropped
FROM pg_catalog.pg_type t JOIN pg_catalog.pg_attribute a ON a.attrelid = t.typrelid
WHERE t.oid = ANY ($1::pg_catalog.oid[]) AND a.attnum > 0 AND pg_catalog.age(a.xmin) >= 0`;

interface AttributeChange {
  readonly type: number;
  readonly xid: number;
  readonly isDrop: boolean;
}

/** Keeps a value that was written before its type was altered from being misread. */
export class CompositeHistory {
  /** The transaction whose changes are being read; 0 in a snapshot, which has no old values. */
  xid = 0;
  #types: ReadonlyMap<number, TypeInfo> = new Map();
  #changes: AttributeChange[] = [];

  learn(types: ReadonlyMap<number, TypeInfo>, changes: string[][]): void {
    this.#types = types;
    this.#changes = changes.map(([type, xid, isDrop]) => (
      { type: +type, xid: +xid, isDrop: isDrop === "t" }
    ));
  }

  /** Like `read`, but gives the server's text for a value that may have other attributes. */
  guard(oid: number, read: CellReader): CellReader {
    const parts = this.#partsOf(oid);
    const changes = this.#changes.filter(({ type }) => parts.includes(type));
    if (changes.length === 0) return read;
    // Transaction ids wrap around.
    const isLater = ({ xid }: AttributeChange): boolean =>
      this.xid > 0 && (xid - this.xid | 0) >= 0;
    return (bytes, start, end) => {
      // After a drop and an addition the count fits, but the names would be wrong.
      if (changes.some((change) => change.isDrop && isLater(change))) {
        return readString(bytes, start, end);
      }
      try {
        return read(bytes, start, end);
      } catch (error) {
        if (!changes.some(isLater)) throw error;
        return readString(bytes, start, end);
      }
    };
  }

  #partsOf(oid: number): number[] {
    const type = this.#types.get(oid);
    if (!type) return [];
    const inner = [type.inner, ...type.attributes.map(({ type }) => type)];
    return [oid, ...inner.flatMap((part) => this.#partsOf(part))];
  }
}
