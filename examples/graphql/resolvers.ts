// The four kinds of field that read the database. Each costs one statement.

import { type Queryable, type Sql, sql } from "@howdah/postgres";
import { rowLoader } from "@howdah/postgres/loader";
import {
  InvalidCursorError,
  type Page,
  type PageInfo,
  paginate,
  paginateEach,
  type PaginateOptions,
} from "@howdah/postgres/paginate";
import type { GraphQLFieldResolver } from "graphql";
import { clientError } from "./errors.ts";
import { parseId } from "./ids.ts";
import { LIMITS } from "./limits.ts";
import type { Column, Model, Rows, ViewName } from "./models.ts";
import { Siblings } from "./siblings.ts";

/** What every resolver is given. */
export interface Context {
  db: Queryable;
}

/** A row as GraphQL sees it. A field with no resolver reads the column of its name. */
export type Node<Row = Rows[ViewName]> = Row & { __typename: string; siblings: Siblings<Row> };

interface Connection {
  edges: { cursor: string; node: Node }[];
  nodes: Node[];
  pageInfo: PageInfo;
}

type AnyRow = Rows[ViewName];
type PageArguments = Pick<PaginateOptions, "first" | "after" | "last" | "before">;
type Resolver<Parent, Arguments, Value> = GraphQLFieldResolver<
  Parent,
  Context,
  Arguments,
  Promise<Value>
>;

/** A root field that finds an object of one of the models. */
export function byId(...models: Model[]): Resolver<unknown, { id: string }, Node | null> {
  return async (_root, { id }, { db }) => {
    const { model, key } = parseId(id, models);
    const [node] = await loadNodes(db, model, [key]);
    return node;
  };
}

/** A root field that lists a model's objects. */
export function all(model: Model): Resolver<unknown, PageArguments, Connection> {
  return async (_root, args, { db }) => {
    const page = await paginate<AnyRow>(db, selectAll(model), { ...args, orderBy: model.orderBy })
      .catch(showBadCursor);
    return toConnections(model, [page])[0];
  };
}

/** A field that gives the object whose id the parent holds. */
export function belongsTo<Parent>(
  model: Model,
  keyOf: (parent: Parent) => number,
): Resolver<Node<Parent>, unknown, Node | null> {
  return (parent, _args, { db }, { fieldName }) =>
    parent.siblings.fetch(parent, fieldName, keyOf, (keys) => loadNodes(db, model, keys));
}

/** A field that lists the objects whose column `key` holds the parent's id. */
export function hasMany<View extends ViewName>(
  model: Model<View>,
  key: Column<View>,
): Resolver<Node, PageArguments, Connection> {
  return (parent, args, { db }, { fieldName }) => {
    // Aliases can ask for different pages of one relation.
    const relation = JSON.stringify([fieldName, args]);
    return parent.siblings.fetch(parent, relation, ({ id }) => id, async (parents) => {
      const options = { ...args, key, parents, orderBy: model.orderBy };
      const pages = await paginateEach<AnyRow>(db, selectAll(model), options).catch(showBadCursor);
      return toConnections(model, pages);
    });
  };
}

function selectAll({ view }: Model): Sql {
  return sql`SELECT * FROM ${sql.identifier(view)}`;
}

async function loadNodes(db: Queryable, model: Model, ids: number[]): Promise<(Node | null)[]> {
  // By default, a loader would start a second statement after 1,000 keys.
  const options = { from: model.view, key: "id", maxBatchSize: LIMITS.nodes };
  const rows = await rowLoader<number, AnyRow>(db, options).loadMany(ids);
  const siblings = new Siblings(rows.filter((row) => row !== null));
  return rows.map((row) => row && { ...row, __typename: model.type, siblings });
}

function toConnections(model: Model, pages: Page<AnyRow>[]): Connection[] {
  const siblings = new Siblings(pages.flatMap(({ rows }) => rows));
  return pages.map(({ rows, cursors, pageInfo }) => {
    const nodes = rows.map((row) => ({ ...row, __typename: model.type, siblings }));
    return { edges: nodes.map((node, i) => ({ cursor: cursors[i], node })), nodes, pageInfo };
  });
}

function showBadCursor(error: unknown): never {
  throw error instanceof InvalidCursorError ? clientError("BAD_CURSOR", error.message) : error;
}
