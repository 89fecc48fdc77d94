import process from "node:process";
import { Client } from "@howdah/postgres";
import { generate } from "@howdah/postgres/codegen";
import { Migrator } from "@howdah/postgres/migrate";

new Client(process.env.DATABASE_URL).queryValue`SELECT '42'`
  .then((value) => console.log(typeof generate, typeof Migrator, value));
