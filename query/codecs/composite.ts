import { type Codec, type Formatter, quote } from "./codec.ts";
import { formatValue } from "./encode.ts";
import { LiteralReader } from "./literal_reader.ts";

export interface Attribute {
  name: string;
  codec: Codec;
}

// A decoded row keeps its type, because an object can lose the order of its
// keys and cannot tell JSON from a nested row.
const formatters = new WeakMap<object, Formatter>();

function formatFields(values: unknown[], formats: (Formatter | undefined)[]): string {
  const fields = values.map((value, i) =>
    value === null || value === undefined ? "" : quote((formats[i] ?? formatValue)(value))
  );
  return `(${fields.join(",")})`;
}

/** Writes the values of an array or object, in order, as a row. */
export function formatRow(row: object): string {
  return formatters.get(row)?.(row) ??
    formatFields(Array.isArray(row) ? [...row] : Object.values(row), []);
}

export function compositeCodec(attributes: readonly Attribute[]): Codec {
  const formats = attributes.map(({ codec }) => codec.format);
  const format: Formatter = (row) => formatFields(attributes.map(({ name }) => row[name]), formats);
  return {
    parse(text) {
      const reader = new LiteralReader(text, "row");
      const fields: (string | null)[] = [];
      reader.expect("(");
      if (attributes.length > 0 || text !== "()") {
        do fields.push(reader.field(",)")); while (reader.accept(","));
      }
      reader.expect(")");
      reader.expectEnd();
      if (fields.length !== attributes.length) {
        throw new Error("the row does not have the attributes of its type");
      }
      const row = Object.fromEntries(attributes.map(({ name, codec }, i) => {
        const field = fields[i];
        return [name, field === null ? null : codec.parse(field)];
      }));
      formatters.set(row, format);
      return row;
    },
    format,
  };
}
