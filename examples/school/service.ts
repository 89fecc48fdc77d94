// The rules, with no SQL.

import { PostgresError, type Queryable, SqlState } from "@howdah/postgres";
import { addStudent, type Applicant, lockSchool, type Student, studentsOf } from "./repository.ts";

export class EnrolmentError extends Error {}

/** Enrols all of the applicants, or none. */
export async function enrol(
  db: Queryable,
  schoolId: number,
  applicants: Applicant[],
): Promise<Student[]> {
  try {
    return await db.transaction(async (tx) => {
      const school = await lockSchool(tx, schoolId);
      const places = school.capacity - (await studentsOf(tx, schoolId)).length;
      if (applicants.length > places) {
        throw new EnrolmentError(`${school.name} has room for ${places} more`);
      }
      return await Promise.all(applicants.map((applicant) => addStudent(tx, schoolId, applicant)));
    });
  } catch (error) {
    if (!(error instanceof PostgresError && error.code === SqlState.uniqueViolation)) throw error;
    throw new EnrolmentError("An applicant is enrolled already", { cause: error });
  }
}
