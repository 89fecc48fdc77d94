import { getIntrospectionQuery } from "graphql";
import { uncrunch } from "graphql-crunch";
import assert from "node:assert/strict";
import { GENERATED_FILE, generateTypes } from "../generate.ts";
import { newApp } from "./support.ts";

const titles = ({ nodes }) => nodes.map(({ title }) => title);

Deno.test("the API", async (t) => {
  await using app = await newApp();

  async function assertRefused(query, variables, code, message) {
    const { status, errors, statements } = await app.post(query, variables);
    assert.match(errors[0].message, message);
    assert.deepEqual([status, errors[0].extensions.code, statements], [400, code, 0]);
  }

  await t.step("generated.ts is up to date; if not, run `deno task generate`", async () => {
    assert.equal(await Deno.readTextFile(GENERATED_FILE), await generateTypes(app.pool));
  });

  await t.step("follows each kind of relation", async () => {
    const data = await app.data(`{
      book(id: "Book:9") { title publishedOn author { id name bookCount } }
      node(id: "Tag:2") {
        ... on Tag { name books(first: 2) { nodes { title tags(first: 5) { nodes { name } } } } }
      }
      childless: author(id: "Author:4") { books(first: 1) { nodes { id } pageInfo { endCursor } } }
      missing: author(id: "Author:99") { name }
    }`);
    const tags = (...names) => ({ nodes: names.map((name) => ({ name })) });
    assert.deepEqual(data, {
      book: {
        title: "Drowned Parishes",
        publishedOn: "2017-04-28",
        author: { id: "Author:3", name: "Chidi Marlowe", bookCount: 2 },
      },
      node: {
        name: "history",
        books: {
          nodes: [
            { title: "Roads That Moved", tags: tags("history", "travel") },
            { title: "Drowned Parishes", tags: tags("history", "sea") },
          ],
        },
      },
      childless: { books: { nodes: [], pageInfo: { endCursor: null } } },
      missing: null,
    });
  });

  await t.step("pages forwards and backwards inside another page", async () => {
    const query = `query ($first: Int, $after: String, $last: Int, $before: String) {
      authors(first: 4) { nodes {
        books(first: $first, after: $after, last: $last, before: $before) {
          nodes { title }
          edges { cursor }
          pageInfo { startCursor endCursor hasNextPage hasPreviousPage }
        }
      } }
    }`;
    const read = async (page) => (await app.data(query, page)).authors.nodes[3].books;
    const summary = (
      page,
    ) => [titles(page), page.pageInfo.hasPreviousPage, page.pageInfo.hasNextPage];

    // The first book has no date, so its cursor holds a NULL.
    const one = await read({ first: 1 });
    const two = await read({ first: 2, after: one.pageInfo.endCursor });
    const three = await read({ first: 2, after: two.edges[1].cursor });
    assert.deepEqual([one, two, three].map(summary), [
      [["A Harbour for Nobody"], false, true],
      [["Slack Water", "Lamps of the North Coast"], true, true],
      [["The Ninth Winter", "Salt Ledger"], true, false],
    ]);
    assert.deepEqual(await read({ last: 2 }), three);
    assert.deepEqual(await read({ last: 2, before: three.pageInfo.startCursor }), two);
    assert.deepEqual(await read({ last: 2, before: two.pageInfo.startCursor }), one);
  });

  await t.step("aliases get their own pages, and equal ones share a statement", async () => {
    const { data, statements } = await app.post(`{ authors(first: 2) { nodes {
      newest: books(first: 1) { nodes { title } }
      oldest: books(last: 1) { nodes { title } }
      again: books(first: 1) { nodes { title } }
    } } }`);
    assert.deepEqual(data.authors.nodes.map((author) => Object.values(author).flatMap(titles)), [
      ["Signal at Danger", "Sleeper to Nowhere", "Signal at Danger"],
      ["Roads That Moved", "Drowned Parishes", "Roads That Moved"],
    ]);
    assert.equal(statements, 3);
  });

  await t.step("a crunched response is smaller, and restores to the plain one", async () => {
    // Each author comes with several sets of fields, and with an id that is not its id.
    const query = `{ tags(first: 5) { nodes { books(first: 10) { nodes {
      author { __typename id name biography }
      brief: author { __typename id bookCount }
      odd: author { __typename id: biography }
    } } } } nobody: author(id: "Author:99") { id } }`;
    const plain = await app.post(query);
    const crunched = await app.post(query, {}, "?crunch");
    assert.equal(JSON.stringify({ data: uncrunch(crunched.data) }), plain.text);
    assert.ok(crunched.text.length < plain.text.length / 3, `${crunched.text.length} characters`);
    assert.equal((await app.post("{ nothing }", {}, "?crunch")).data, undefined);
  });

  await t.step("limits depth, through fragments too", async () => {
    const nest = (inside) => `books(first: 1) { nodes { author { ${inside} } } }`;
    const query = (end) => `
      { author(id: "Author:1") { ${nest("...Outer")} } }
      fragment Outer on Author { ${nest(`... { ${nest("...End")} }`)} }
      fragment End on Author { books(first: 1) { ${end} } }`;
    await app.data(query("__typename"));
    await assertRefused(query("nodes { id }"), {}, "QUERY_TOO_LARGE", /more than 12 fields deep/);
  });

  await t.step("limits the size of a page, from a variable or its default too", async () => {
    const query = `query ($first: Int = 101, $last: Int) {
      tags(first: 1) { nodes { books(first: $first, last: $last) { nodes { id } } } }
    }`;
    await app.data(query, { first: 100 });
    await app.data(query, { first: 0 });
    const pages = [{}, { first: -1 }, { first: null }, { first: null, last: 101 }];
    for (const page of [...pages, { first: 1, last: 1 }]) {
      await assertRefused(query, page, "BAD_PAGE_SIZE", /books: give one of .* 0 to 100/);
    }
    const { errors, statements } = await app.post(query, { first: "many" });
    assert.deepEqual([/\$first/.test(errors[0].message), statements], [true, 0]);
  });

  await t.step("limits the nodes of the whole query", async () => {
    const query = (books, more = "") =>
      `{ tags(first: 100) { nodes { books(first: ${books}) { edges { cursor } } } } ${more} }`;
    await app.data(query(99));
    await assertRefused(query(100), {}, "QUERY_TOO_LARGE", /up to 10100 nodes/);
    await assertRefused(query(99, 'node(id: "Tag:1") { id }'), {}, "QUERY_TOO_LARGE", /10001/);
  });

  await t.step("limits fields, which fragments can multiply, and the request's size", async () => {
    const doublings = Array.from(
      { length: 40 },
      (_, i) => `fragment F${i} on Query { ...F${i + 1} ...F${i + 1} }`,
    );
    const query = `{ ...F0 } ${doublings.join(" ")} fragment F40 on Query { __typename }`;
    await assertRefused(query, {}, "QUERY_TOO_LARGE", /more than 200 fields/);
    assert.equal((await app.post(`{ __typename ${" ".repeat(20_000)} }`)).status, 413);
  });

  await t.step("limits introspection, but answers the query that tools send", async () => {
    const aliases = (field) => Array.from({ length: 8 }, (_, i) => `a${i}: ${field}`).join(" ");
    const query = `{ __schema { ${aliases("types { ...Type }")} } }
      fragment Type on __Type { ${aliases("fields { ...Field }")} }
      fragment Field on __Field { ${aliases("name")} }`;
    await assertRefused(query, {}, "QUERY_TOO_LARGE", /more than 500 introspection fields/);
    assert.equal((await app.data(getIntrospectionQuery())).__schema.queryType.name, "Query");
  });

  await t.step("a bad id or cursor is the client's error", async () => {
    for (const id of ["", "1", "Author:1", "Book:x", "Book:1.5", "Book:2147483648"]) {
      const query = "query ($id: ID!) { book(id: $id) { id } }";
      await assertRefused(query, { id }, "BAD_ID", /must be like "Book:1"/);
    }
    const ofTag = (await app.data("{ tags(first: 1) { edges { cursor } } }")).tags.edges[0].cursor;
    const books = "books(first: 1, after: $after) { nodes { id } }";
    for (const fields of [books, `authors(first: 2) { nodes { ${books} } }`]) {
      for (const [after, message] of [["?", /not a cursor/], [ofTag, /another orderBy/]]) {
        const { status, errors } = await app.post(`query ($after: String) { ${fields} }`, {
          after,
        });
        assert.match(errors[0].message, message);
        assert.deepEqual([status, errors[0].extensions.code], [400, "BAD_CURSOR"]);
      }
    }
  });

  await t.step("an internal error is logged, and hidden from the client", async () => {
    await app.pool.queryArray`DROP VIEW tag_by_book_view`;
    const { error } = console;
    const logged = [];
    console.error = (...parts) => logged.push(...parts);
    const { errors, text } = await app
      .post("{ books(first: 2) { nodes { tags(first: 1) { nodes { id } } } } }")
      .finally(() => console.error = error);
    assert.equal(errors[0].message, "Unexpected error.");
    assert.doesNotMatch(text, /tag_by_book_view/);
    assert.match(logged.join(), /tag_by_book_view/);
  });
});
