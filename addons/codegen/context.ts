import type { Catalog } from "./catalog.ts";
import type { Output } from "./output.ts";
import type { TypeMapper } from "./type_mapper.ts";

/** What the writers of each part of the module share. */
export interface Context {
  catalog: Catalog;
  types: TypeMapper;
  output: Output;
  camelCase: boolean;
}
