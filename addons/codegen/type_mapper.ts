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
  /** The type that the user gave this use. */
  override?: string;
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
    const given = use.override ??
      lineage(this.#catalog, use.type).find((at) => at.override)?.override;
    if (given) return this.#output.useTypesIn(given);
    const type = baseType(this.#catalog, use.type);
    return type.kind === "array" && this.#hasDecoder(type)
      ? this.#arrayOf(this.read({ type: type.inner }), use)
      : this.#standardRead(use);
  }

  /** What the driver can send. An override narrows that, as no decoder widens it. */
  write(use: TypeUse): string {
    const types = lineage(this.#catalog, use.type);
    const given = use.override ?? types.find((at) => at.kind === "domain" && at.override)?.override;
    if (!given) return this.#standardWrite(use);
    const output = this.#output;
    return isJson(types.at(-1)!)
      ? `${output.use("$JsonInput")}<${output.useTypesIn(given)}>`
      : `${output.use("$Input")}<${output.useTypesIn(given)}, ${this.#standardWrite(use)}>`;
  }

  /** An element's decoder takes its arrays apart under any strategy. */
  #hasDecoder(type: Type): boolean {
    if (type.override && type.kind !== "domain") return true;
    return (type.kind === "array" || type.kind === "domain") &&
      this.#hasDecoder(this.#catalog.types.get(type.inner)!);
  }

  #standardRead(use: TypeUse): string {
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

  #standardWrite(use: TypeUse): string {
    const type = baseType(this.#catalog, use.type);
    const isRich = this.#strategy === "rich";
    const name = builtinName(type);
    if (type.kind === "array") return this.#writeArray(type, use);
    if (type.kind === "composite" || isHstore(type)) return `${this.#output.use("Sql")} | string`;
    if (isJson(type)) return this.#output.use("JsonInput");
    if (SHAPES.has(name) || type.kind === "range" || type.kind === "multirange") {
      return isRich ? `${this.#standardRead(use)} | string` : "string";
    }
    const input = INPUTS.get(name);
    if (!input) return this.#standardRead(use);
    return [...new Set(`${this.#standardRead(use)} | ${input}`.split(" | "))].join(" | ");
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
      return canGoBack ? `${this.#standardRead(use)} | string` : "string";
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

function isJson(type: Type): boolean {
  return /^jsonb?$/.test(builtinName(type));
}

function isHstore({ kind, name }: Type): boolean {
  return kind === "base" && name === "hstore";
}
