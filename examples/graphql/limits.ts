// Refuses a query that asks for too much, before any of it runs.

import {
  type ExecutionArgs,
  type FieldNode,
  getArgumentValues,
  getNamedType,
  getOperationAST,
  getVariableValues,
  GraphQLError,
  type GraphQLNamedType,
  type GraphQLObjectType,
  Kind,
  type SelectionSetNode,
} from "graphql";
import type { Plugin } from "graphql-yoga";
import { clientError } from "./errors.ts";

/** The most that one query may ask for. */
export const LIMITS = {
  /** Fields inside one another. */
  depth: 12,
  /** The value of `first` or `last`. */
  pageSize: 100,
  /** Authors, books and tags in the response, if every page were full. */
  nodes: 10_000,
  /** Fields in all, with fragments written out. This bounds the number of statements. */
  fields: 200,
  /** Fields inside `__schema` and `__type`. The query that tools send has over 200. */
  introspectionFields: 500,
} as const;

/** Checks the limits just before execution, as a page's size may come from a variable. */
export const enforceLimits: Plugin = {
  onExecute({ args, setResultAndStopExecution }): void {
    try {
      checkLimits(args);
    } catch (error) {
      if (!(error instanceof GraphQLError)) throw error;
      setResultAndStopExecution({ errors: [error] });
    }
  },
};

/** The document has been validated, so its fields and fragments exist, and form no cycle. */
function checkLimits({ schema, document, operationName, variableValues }: ExecutionArgs): void {
  const operation = getOperationAST(document, operationName);
  const root = operation && schema.getRootType(operation.operation);
  const definitions = operation?.variableDefinitions ?? [];
  const variables = getVariableValues(schema, definitions, variableValues ?? {}).coerced;
  // Execution reports these mistakes, and runs nothing.
  if (!root || !variables) return;

  const fragments = new Map(
    document.definitions.filter((definition) => definition.kind === Kind.FRAGMENT_DEFINITION)
      .map((fragment) => [fragment.name.value, fragment]),
  );
  let fields = 0;
  let introspectionFields = 0;

  /** Introspection reads no rows, but aliases and fragments can multiply its answer. */
  function checkIntrospection(set: SelectionSetNode | undefined): void {
    for (const selection of set?.selections ?? []) {
      if (selection.kind === Kind.FIELD && ++introspectionFields > LIMITS.introspectionFields) {
        throw tooMuch(`has more than ${LIMITS.introspectionFields} introspection fields`);
      }
      const { selectionSet } = selection.kind === Kind.FRAGMENT_SPREAD
        ? fragments.get(selection.name.value)!
        : selection;
      checkIntrospection(selectionSet);
    }
  }

  function nodesIn(set: SelectionSetNode, parent: GraphQLNamedType, depth: number): number {
    return set.selections.reduce((sum, selection) => {
      if (selection.kind === Kind.FIELD) return sum + nodesOf(selection, parent, depth);
      const { selectionSet, typeCondition } = selection.kind === Kind.FRAGMENT_SPREAD
        ? fragments.get(selection.name.value)!
        : selection;
      const type = typeCondition ? schema.getType(typeCondition.name.value)! : parent;
      return sum + nodesIn(selectionSet, type, depth);
    }, 0);
  }

  function nodesOf(field: FieldNode, parent: GraphQLNamedType, depth: number): number {
    if (depth > LIMITS.depth) throw tooMuch(`is more than ${LIMITS.depth} fields deep`);
    if (++fields > LIMITS.fields) throw tooMuch(`has more than ${LIMITS.fields} fields`);
    if (!field.selectionSet) return 0;
    if (field.name.value.startsWith("__")) {
      checkIntrospection(field.selectionSet);
      return 0;
    }

    const definition = fieldsOf(parent)[field.name.value];
    const type = getNamedType(definition.type);
    const inside = nodesIn(field.selectionSet, type, depth + 1);
    if (!type.name.endsWith("Connection")) return inside + ("id" in fieldsOf(type) ? 1 : 0);
    const size = pageSize(field.name.value, getArgumentValues(definition, field, variables));
    // Rows are read even for an empty page, or if only cursors are selected.
    return Math.max(size, 1) * Math.max(inside, 1);
  }

  const nodes = nodesIn(operation.selectionSet, root, 1);
  if (nodes > LIMITS.nodes) {
    throw tooMuch(`asks for up to ${nodes} nodes, and the limit is ${LIMITS.nodes}`);
  }
}

function fieldsOf(type: GraphQLNamedType): ReturnType<GraphQLObjectType["getFields"]> {
  return (type as GraphQLObjectType).getFields();
}

function pageSize(field: string, { first, last }: Record<string, unknown>): number {
  const sizes = [first, last].filter((size) => typeof size === "number");
  if (sizes.length === 1 && sizes[0] >= 0 && sizes[0] <= LIMITS.pageSize) return sizes[0];
  throw clientError(
    "BAD_PAGE_SIZE",
    `Cannot list ${field}: give one of first and last, from 0 to ${LIMITS.pageSize}`,
  );
}

function tooMuch(why: string): GraphQLError {
  return clientError("QUERY_TOO_LARGE", `Cannot run the query: it ${why}`);
}
