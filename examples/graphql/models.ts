// Which view holds the objects of each GraphQL type, and in which order they are listed.

import type { OrderBy } from "@howdah/postgres/paginate";
import type {
  Database,
  GraphqlExampleAuthorViewRow as Author,
  GraphqlExampleBookByTagViewRow as BookByTag,
  GraphqlExampleBookViewRow as Book,
  GraphqlExampleTagByBookViewRow as TagByBook,
  GraphqlExampleTagViewRow as Tag,
} from "./generated.ts";

/** The generated type of each view's rows. */
export interface Rows {
  author_view: Author;
  book_view: Book;
  tag_view: Tag;
  book_by_tag_view: BookByTag;
  tag_by_book_view: TagByBook;
}

/** The name of a view. */
export type ViewName = keyof Rows;

/** A column of a view, as SQL names it. */
export type Column<View extends ViewName> = keyof Database[`graphql_example.${View}`] & string;

/** A view whose rows are objects of a GraphQL type. */
export interface Model<View extends ViewName = ViewName> {
  type: string;
  view: View;
  orderBy: OrderBy;
}

/** A column that the view does not have is a compile error. */
function model<View extends ViewName>(
  type: string,
  view: View,
  orderBy: [Column<View>, "asc" | "desc"][],
): Model<View> {
  return { type, view, orderBy };
}

export const authors = model("Author", "author_view", [["family_name", "asc"], ["id", "asc"]]);
export const books = model("Book", "book_view", [["published_on", "desc"], ["id", "desc"]]);
export const tags = model("Tag", "tag_view", [["name", "asc"]]);
export const booksByTag = model("Book", "book_by_tag_view", [["id", "desc"]]);
export const tagsByBook = model("Tag", "tag_by_book_view", [["name", "asc"]]);
