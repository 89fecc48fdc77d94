import { mkdtempSync, readFileSync } from "node:fs";
import process from "node:process";
import { Client, Pool } from "@howdah/postgres";

export const { env } = process;
export const pem = (file) => readFileSync(`${env.CERTIFICATES}/${file}`, "utf8");
export const newFolder = () => mkdtempSync(`${process.cwd()}/scratch-`);

// Node 22 has no `await using`.
async function using(db, work) {
  try {
    return await work(db);
  } finally {
    await db[Symbol.asyncDispose]();
  }
}

export const withClient = (options, work) => using(new Client(options), work);
export const withPool = (work, options) => using(new Pool(options, { size: 4 }), work);
