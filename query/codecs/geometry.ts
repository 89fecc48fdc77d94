import { type Codec, type Formatter, malformed, selfFormatting, withFormatter } from "./codec.ts";
import { formatFloat } from "./numbers.ts";

interface Point<T = number> {
  x: T;
  y: T;
}

type Shape = "point" | "line" | "lseg" | "box" | "circle" | "path" | "polygon";

function fields(text: string, count?: number): string[] {
  const found = text.match(/[^()[\]{}<>,]+/g) ?? [];
  if (count === undefined ? found.length % 2 : found.length !== count) {
    throw malformed("geometric value");
  }
  return found;
}

function parsers<T>(
  coordinate: (text: string) => T,
  makePoint: (x: T, y: T) => Point<T>,
): Record<Shape, (text: string) => object> {
  const points = (text: string, count?: number): Point<T>[] => {
    const all = fields(text, count).map(coordinate);
    return Array.from(
      { length: all.length / 2 },
      (_, i) => makePoint(all[2 * i], all[2 * i + 1]),
    );
  };
  const pair = (text: string): object => {
    const [a, b] = points(text, 4);
    return { a, b };
  };
  return {
    point: (text) => points(text, 2)[0],
    line(text) {
      const [a, b, c] = fields(text, 3).map(coordinate);
      return { a, b, c };
    },
    lseg: pair,
    box: pair,
    circle(text) {
      const [x, y, radius] = fields(text, 3).map(coordinate);
      return { point: makePoint(x, y), radius };
    },
    path: (text) => points(text),
    polygon: (text) => points(text),
  };
}

function parseTid(text: string): bigint[] {
  return fields(text, 2).map(BigInt);
}

export const numericTidCodec: Codec = { parse: (text) => fields(text, 2).map(Number) };

function formatPoint({ x, y }: Point): string {
  return `(${formatFloat(x)},${formatFloat(y)})`;
}

const formatPair: Formatter = ({ a, b }) => `${formatPoint(a)},${formatPoint(b)}`;
const formatClosed: Formatter = (points) => `(${points.map(formatPoint)})`;
const formatOpen: Formatter = (points) => `[${points.map(formatPoint)}]`;

/** Shapes with their coordinates as the server's text. */
export const textGeometry: Record<string, Codec> = Object.fromEntries(
  Object.entries({ ...parsers(String, (x, y) => ({ x, y })), tid: parseTid })
    .map(([name, parse]) => [name, { parse }]),
);

const numeric = parsers(Number, (x, y) => withFormatter({ x, y }, formatPoint));

/** Shapes with numbers as coordinates, which can go back as arguments. */
export const richGeometry: Record<string, Codec> = {
  point: { parse: numeric.point, format: formatPoint },
  line: selfFormatting(
    numeric.line,
    ({ a, b, c }) => `{${[a, b, c].map(formatFloat)}}`,
  ),
  lseg: selfFormatting(numeric.lseg, formatPair),
  box: selfFormatting(numeric.box, formatPair),
  circle: selfFormatting(
    numeric.circle,
    ({ point, radius }) => `<${formatPoint(point)},${formatFloat(radius)}>`,
  ),
  path: {
    parse: (text) => withFormatter(numeric.path(text), text[0] === "[" ? formatOpen : formatClosed),
  },
  polygon: selfFormatting(numeric.polygon, formatClosed),
  tid: selfFormatting(parseTid, (tid) => `(${tid})`),
};
