import assert from "node:assert/strict";
import { schema } from "../schema.ts";
import { delay, newApp, slowLink } from "./support.ts";

// Six fields read the database, and two of them read one relation at different depths.
const NESTED = `{
  authors(first: 30) { edges { node {
    name
    books(first: 4) { edges { node {
      title
      author { name }
      tags(first: 3) { nodes { name books(last: 2) { nodes { author { name } } } } }
    } } }
  } } }
}`;

function addRows(pool) {
  return pool.queryArray`
    INSERT INTO authors (given_name, family_name)
      SELECT 'A', 'A' || n FROM generate_series(1, 1500) n;
    INSERT INTO books (author_id, title) SELECT id, 'B' FROM generate_series(1, 3), authors;
    INSERT INTO tags (name) SELECT 'tag' || n FROM generate_series(1, 15) n;
    INSERT INTO book_tags SELECT id, id / 75 % 20 + 1 FROM books ON CONFLICT DO NOTHING;
    ANALYZE`;
}

Deno.test("a query takes as many statements for many rows as for few", async () => {
  await using app = await newApp();
  const wide = "{ tags(first: 20) { nodes { books(first: 100) { nodes { author { id } } } } } }";
  const few = [await app.post(NESTED), await app.post(wide)];
  await addRows(app.pool);
  const many = [await app.post(NESTED), await app.post(wide)];

  assert.deepEqual(few.map(({ statements }) => statements), [6, 3]);
  assert.deepEqual(many.map(({ statements }) => statements), [6, 3]);
  assert.equal(many[0].data.authors.edges.length, 30);
  const authors = new Set(many[1].text.match(/Author:\d+/g));
  assert.ok(authors.size > 1000, `${authors.size} authors would fit a loader's default batch`);
});

Deno.test("latency, and parents that resolve at different times, add no statement", async () => {
  await using link = slowLink();
  await using app = await newApp(link.route);
  await addRows(app.pool);
  const expected = await app.data(NESTED);

  const fields = ["Author", "Book"].map((type) => schema.getType(`${type}Edge`).getFields().node);
  let late = 0;
  for (const field of fields) field.resolve = ({ node }) => delay(late++ % 40).then(() => node);
  try {
    const { data, statements } = await app.post(NESTED);
    assert.deepEqual([data, statements], [expected, 6]);
    assert.ok(late > 100);
  } finally {
    for (const field of fields) field.resolve = undefined;
  }
});
