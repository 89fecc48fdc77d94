// Ties the fields of schema.graphql to the models.

import { createSchema, type GraphQLSchemaWithContext, type YogaInitialContext } from "graphql-yoga";
import { formatId } from "./ids.ts";
import { authors, books, booksByTag, type Rows, tags, tagsByBook } from "./models.ts";
import { all, belongsTo, byId, type Context, hasMany, type Node } from "./resolvers.ts";

const id = (node: Node): string => formatId(node.__typename, node.id);

/** The executable schema. */
export const schema: GraphQLSchemaWithContext<Context & YogaInitialContext> = createSchema<Context>(
  {
    typeDefs: Deno.readTextFileSync(new URL("schema.graphql", import.meta.url)),
    resolvers: {
      Query: {
        node: byId(authors, books, tags),
        author: byId(authors),
        book: byId(books),
        authors: all(authors),
        books: all(books),
        tags: all(tags),
      },
      Author: {
        id,
        books: hasMany(books, "author_id"),
      },
      Book: {
        id,
        author: belongsTo(authors, (book: Rows["book_view"]) => book.authorId),
        tags: hasMany(tagsByBook, "book_id"),
      },
      Tag: {
        id,
        books: hasMany(booksByTag, "tag_id"),
      },
    },
  },
);
