import type { DecodeStrategy, Queryable } from "../../mod.ts";
import { unknownOptionCheck } from "../../option_names.ts";
import { readCatalog } from "./catalog.ts";
import { writeLoaders } from "./loaders.ts";
import { Output } from "./output.ts";
import { writeQueries } from "./queries.ts";
import { writeDatabase, writeRelation } from "./relations.ts";
import { literal } from "./syntax.ts";
import { TypeMapper } from "./type_mapper.ts";

/** What to generate, and for which settings of the driver. */
export interface GenerateOptions {
  /** The schemas to cover. By default, all but the system's. */
  schemas?: readonly string[];
  /** The `decodeStrategy` that the application uses. Default `"auto"`. */
  decodeStrategy?: DecodeStrategy;
  /** Whether rows have `camelCase` keys. Default false. */
  camelCase?: boolean;
  /** A folder of .sql files, each of which becomes a function. */
  queries?: string;
}

export const STRATEGIES: readonly string[] = ["auto", "string", "rich", "plain"];

const checkOptions = unknownOptionCheck<GenerateOptions>(
  "generate",
  { schemas: true, decodeStrategy: true, camelCase: true, queries: true },
  { out: "generate returns the code, for you to write to a file" },
);

/** Reads the database, and gives the source of a TypeScript module. It changes nothing. */
export async function generate(db: Queryable, options: GenerateOptions = {}): Promise<string> {
  checkOptions(options);
  const { decodeStrategy = "auto", camelCase = false, queries } = options;
  if (!STRATEGIES.includes(decodeStrategy)) {
    throw new TypeError(`Cannot generate: decodeStrategy must be one of ${STRATEGIES.join(", ")}`);
  }
  if (typeof options.schemas === "string") {
    throw new TypeError(
      `Cannot generate: schemas must be an array, as in [${literal(options.schemas)}]`,
    );
  }
  const catalog = await readCatalog(db);
  const schemas = new Set(
    options.schemas ?? catalog.schemas.filter((name) => !/^(pg_|information_schema$)/.test(name)),
  );
  const missing = [...schemas].find((name) => !catalog.schemas.includes(name));
  if (missing !== undefined) {
    throw new Error(`Cannot generate: the database has no schema ${literal(missing)}`);
  }

  const output = new Output();
  const types = new TypeMapper(catalog, decodeStrategy, output);
  const context = { catalog, types, output, camelCase };
  const chosen = [...catalog.types.values()].filter(({ schema }) => schemas.has(schema));
  for (const type of chosen) if (type.kind === "enum") types.declare(type);
  const relations = chosen.filter(({ relationKind }) => relationKind)
    .map((type) => writeRelation(context, type));
  writeDatabase(context, relations);
  writeLoaders(context, relations);
  if (queries !== undefined) await writeQueries(context, db, queries);
  return output.render(`For decodeStrategy "${decodeStrategy}" and camelCase ${camelCase}.`);
}
