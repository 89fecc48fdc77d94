import { type DecodeStrategy, OidTypes, type OidValue } from "../../mod.ts";
import { baseType, type Catalog, lineage, type Type } from "./catalog.ts";
import { pascalCase, qualifiedName } from "./names.ts";
import type { Output } from "./output.ts";
import { AUTO, INPUTS, PLAIN, RICH, SHAPES } from "./scalars.ts";
import { docComment, interfaceOf, literal } from "./syntax.ts";

/** A use of a type, with the array dimensions that were declared there. */
export interface TypeUse {
  type: number;
  dimensions?: number;
}

/** Gives the TypeScript types of values, NULL aside. It follows the driver's choice of codecs. */
export class TypeMapper {
  readonly #catalog: Catalog;
  readonly #strategy: DecodeStrategy;
  readonly #output: Output;
  readonly #declared = new Map<Type, string>();

  constructor(catalog: Catalog, strategy: DecodeStrategy, output: Output) {
    this.#catalog = catalog;
    this.#strategy = strategy;
    this.#output = output;
  }

  /** What the driver returns. */
  read(use: TypeUse): string {
    const type = baseType(this.#catalog, use.type);
    if (type.kind === "enum") return this.declare(type);
    if (!this.#isDecoded(type)) return "string";
    const inner = () => this.read({ type: type.inner });
    switch (type.kind) {
      case "array":
        return this.#arrayOf(inner(), use);
      case "range":
        return `${this.#output.use("Range")}<${inner()}>`;
      case "multirange":
        return `${this.#output.use("Range")}<${inner()}>[]`;
      case "composite":
        return this.declare(type);
      default:
        return this.#scalar(type);
    }
  }

  /** What the driver can send. */
  write(use: TypeUse): string {
    const type = baseType(this.#catalog, use.type);
    const isRich = this.#strategy === "rich";
    const name = builtinName(type);
    if (type.kind === "array") return this.#writeArray(type, use);
    if (type.kind === "composite" || isHstore(type)) return `${this.#output.use("Sql")} | string`;
    if (name === "json" || name === "jsonb") return this.#output.use("JsonInput");
    if (SHAPES.has(name) || type.kind === "range" || type.kind === "multirange") {
      return isRich ? `${this.read(use)} | string` : "string";
    }
    const input = INPUTS.get(name);
    if (!input) return this.read(use);
    return [...new Set(`${this.read(use)} | ${input}`.split(" | "))].join(" | ");
  }

  /** Gives the name of an enum or a composite type, which is declared on first use. */
  declare(type: Type): string {
    let name = this.#declared.get(type);
    if (name) return name;
    name = this.#output.scope.claim(pascalCase(qualifiedName(type)));
    this.#declared.set(type, name);
    if (type.kind === "enum") {
      const labels = type.labels.map(literal).join(" | ") || "never";
      this.#output.add(`${docComment(type.comment)}export type ${name} = ${labels};`);
    } else {
      const fields = type.attributes.map((field) => (
        { ...field, type: `${this.read(field)} | null` }
      ));
      this.#output.add(interfaceOf(name, fields, type.comment));
    }
    return name;
  }

  #isDecoded(type: Type): boolean {
    if (this.#strategy === "plain") return type.kind === "array" || PLAIN.has(builtinName(type));
    if (this.#strategy !== "auto") return this.#strategy === "rich";
    return AUTO.has(builtinName(type).replace(/_array$/, ""));
  }

  #scalar(type: Type): string {
    if (isHstore(type)) return "Record<string, string | null>";
    const scalars = this.#strategy === "rich" ? RICH : this.#strategy === "plain" ? PLAIN : AUTO;
    const scalar = scalars.get(builtinName(type)) ?? "string";
    return scalar === "Json" || scalar === "Interval" ? this.#output.use(scalar) : scalar;
  }

  #writeArray(array: Type, use: TypeUse): string {
    const element = baseType(this.#catalog, array.inner);
    // A JavaScript array is sent with commas, and the arrays in it as dimensions.
    if (element.separator !== "," || element.kind === "array") {
      const canGoBack = this.#strategy === "rich" ||
        (this.#strategy === "plain" && !SHAPES.has(builtinName(element)));
      return canGoBack ? `${this.read(use)} | string` : "string";
    }
    const items = this.#arrayOf(this.write({ type: array.inner }), use);
    return this.#isDecoded(array) ? items : `${items} | string`;
  }

  #arrayOf(element: string, use: TypeUse): string {
    const declared = [use, ...lineage(this.#catalog, use.type)].find((at) => at.dimensions);
    if (!declared) return `${this.#output.use("NestedArray")}<${element}>`;
    return `(${element} | null)${"[]".repeat(declared.dimensions!)}`;
  }
}

/** Empty for a user's type, even one that is named like a built-in one. */
function builtinName({ oid }: Type): string {
  return OidTypes[oid as OidValue] ?? "";
}

function isHstore({ kind, name }: Type): boolean {
  return kind === "base" && name === "hstore";
}
