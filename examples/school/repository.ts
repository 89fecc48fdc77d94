// All the SQL. Each function takes a Queryable, so it runs on a pool or in a transaction alike.

import { type Queryable, sql } from "@howdah/postgres";
import { z } from "npm:zod@4.6.7";

const School = z.object({ id: z.number(), name: z.string(), capacity: z.number() });
const Student = z.object({
  id: z.number(),
  schoolId: z.number(),
  name: z.string(),
  email: z.email(),
});

export type School = z.infer<typeof School>;
export type Student = z.infer<typeof Student>;
export type Applicant = Pick<Student, "name" | "email">;

const asSchool = { schema: School };
const asStudent = { schema: Student, camelCase: true };

export function addSchool(db: Queryable, school: Omit<School, "id">): Promise<School> {
  return db.queryOne(
    sql`INSERT INTO schools ${sql.insert(school, ["name", "capacity"])} RETURNING *`,
    asSchool,
  );
}

/** Keeps others from enrolling there until the transaction ends. */
export function lockSchool(db: Queryable, id: number): Promise<School> {
  return db.queryOne(sql`SELECT * FROM schools WHERE id = ${id} FOR UPDATE`, asSchool);
}

export function addStudent(
  db: Queryable,
  schoolId: number,
  { name, email }: Applicant,
): Promise<Student> {
  return db.queryOne(
    sql`INSERT INTO students ${sql.insert({ school_id: schoolId, name, email })} RETURNING *`,
    asStudent,
  );
}

export function studentsOf(db: Queryable, schoolId: number): Promise<Student[]> {
  return db.queryRows(
    sql`SELECT * FROM students WHERE school_id = ${schoolId} ORDER BY name`,
    asStudent,
  );
}
