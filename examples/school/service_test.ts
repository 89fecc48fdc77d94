import assert from "node:assert/strict";
import { NotFoundError, Pool, ValidationError } from "@howdah/postgres";
import { addSchool, studentsOf } from "./repository.ts";
import { enrol, EnrolmentError } from "./service.ts";

const schema = await Deno.readTextFile(new URL("schema.sql", import.meta.url));
const first = { name: "First", email: "first@example.com" };
const second = { name: "Second", email: "second@example.com" };

/** Each test runs in a transaction that is rolled back, tables and all. */
function test(name, body) {
  Deno.test(`school: ${name}`, async () => {
    await using pool = new Pool(Deno.env.get("DATABASE_URL"));
    await pool.transaction(async (db) => {
      await db.queryArray(schema);
      await body(db, await addSchool(db, { name: "Hilltop", capacity: 2 }));
    }, { rollback: true });
  });
}

test("enrols students until it is full", async (db, { id }) => {
  const students = await enrol(db, id, [first, second]);
  assert.deepEqual(students, [{ id: 1, schoolId: id, ...first }, {
    id: 2,
    schoolId: id,
    ...second,
  }]);
  await assert.rejects(
    enrol(db, id, [{ name: "Third", email: "third@example.com" }]),
    /room for 0 more/,
  );
});

test("enrols nobody if one applicant is refused", async (db, { id }) => {
  await assert.rejects(enrol(db, id, [first, first]), EnrolmentError);
  await assert.rejects(enrol(db, id, [first, { ...second, email: "nowhere" }]), ValidationError);
  assert.deepEqual(await studentsOf(db, id), []);
});

test("an unknown school is not found", async (db) => {
  await assert.rejects(enrol(db, 999, [first]), NotFoundError);
});
