import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { exportTasks, importTasks } from "../transfer.ts";
import { newDatabase, rolledBack } from "./support.ts";

const tasksOf = async (db) =>
  (await db.queryArray`SELECT title, status FROM board.tasks ORDER BY id`).rows;
const exported = async (db) => Buffer.from(await new Response(await exportTasks(db)).arrayBuffer());
const add = (db, rows) => db.copyRows(["board", "tasks"], ["title", "status"], rows);

const FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "\n=1", " =1", "'=1", "''@a"];
const TEXTS = [
  '5" nail',
  '"',
  "a,b;c",
  "a\nb",
  "a\r\nb",
  "日本語 🐘 é",
  "\\.",
  "\\N",
  "'tis",
  "a ",
];

Deno.test("board: CSV", async (t) => {
  await using database = await newDatabase();
  const step = (name, test) => t.step(name, () => rolledBack(database.pool, test));

  await step("export writes a byte-order mark, and no cell that starts a formula", async (db) => {
    await add(db, [...FORMULAS, "1-1", "'tis"].map((title) => [title, "todo"]));
    const cells = [...FORMULAS.map((title) => `'${title}`), "1-1", "'tis"];
    const lines = cells.map((cell) => `"${cell}",todo\n`).join("");
    assert.equal(String(await exported(db)), `\ufefftitle,status\n${lines}`);
  });

  await step("an export imports as the same tasks", async (db) => {
    const tasks = [...FORMULAS, ...TEXTS, "\ufffd", "🐘".repeat(200), "=".repeat(200)]
      .map((title, i) => [title, i % 2 ? "todo" : "done"]);
    await add(db, tasks);
    assert.equal(await importTasks(db, await exported(db)), tasks.length);
    assert.deepEqual(await tasksOf(db), [...tasks, ...tasks]);
  });

  const plain = 'title,status\n"Tea, ""hot""",done\n=Café 5" wide,todo\n';
  const forms = {
    "no last line end": plain.trimEnd(),
    "a byte-order mark and CRLF": `\ufeff${plain.replaceAll("\n", "\r\n")}`,
    "CR": plain.replaceAll("\n", "\r"),
    "UTF-16LE": Buffer.from(`\ufeff${plain}`, "utf16le"),
    "UTF-16BE": Buffer.from(`\ufeff${plain}`, "utf16le").swap16(),
    "semicolons": plain.replace(/,(?! )/g, ";"),
    "tabs": plain.replace(/,(?! )/g, "\t"),
    "semicolons, with commas in a quoted name":
      '"a, b, c, d";title;status\n;"Tea, ""hot""";done\n;=Café 5" wide;todo',
    "semicolons, with a comma in a bare name":
      'Cost, EUR;title;status\n1,5;"Tea, ""hot""";done\n2;=Café 5" wide;todo',
    "a sep= line": `\ufeffsep=;\r\n${plain.replace(/,(?! )/g, ";")}`,
    "a sep= line that overrules the header's commas":
      'sep=;\na,b,c,d;title;status\n;"Tea, ""hot""";done\n;=Café 5" wide;todo',
    "a sep= line with a tab": `sep=\t\n${plain.replace(/,(?! )/g, "\t")}`,
    "a quoted sep= line with a bar": `"SEP=|"\n${plain.replace(/,(?! )/g, "|")}`,
    "empty rows": `\n${plain.replaceAll("\n", "\n,\n\n")}`,
    "other columns": 'Status, Title ,note\n DONE , "Tea, ""hot""" ,\ntodo, =Café 5" wide ,x',
  };
  for (const [form, file] of Object.entries(forms)) {
    await step(`import reads ${form}`, async (db) => {
      await importTasks(db, Buffer.from(file));
      assert.deepEqual(await tasksOf(db), [['Tea, "hot"', "done"], ['=Café 5" wide', "todo"]]);
    });
  }

  await step("a bad file imports nothing, and the error names the line", async (db) => {
    const start = 'title,status\r\n"Two\r\nlines",todo\r\n\r\n';
    const mistakes = [
      ["", /^The file is empty/],
      ["\nname,status\nA,todo", /^Line 2: The header .* "title", but is \["name","status"\]/],
      ["sep=;", /^The file is empty/],
      ["sep=;\r\ntitle,status", /^Line 2: The header/],
      ["sep=;\r\ntitle;status\r\nA;todo\r\nB;later", /^Line 4: The status/],
      ["sep=]\ntitle]status", /^Line 1: The separator must be a comma, semicolon, tab or \|/],
      ["title,status,status\n", /^Line 1: .* "status"/],
      [`${start}A,later`, /^Line 5: The status must be one of todo, doing, done/],
      [`${start},todo`, /^Line 5: A task needs a title/],
      [`${start}${"a".repeat(201)},todo`, /^Line 5: A title can have at most 200/],
      [`${start}A\0,todo`, /^Line 5: A title cannot hold a NUL/],
      [`${start}A, B,todo`, /^Line 5: Expected 2 fields, but found 3/],
      [`${start}A`, /^Line 5: Expected 2 fields, but found 1/],
      [`${start}"A,todo\nB,todo`, /^Line 5: A quote is not closed/],
      [`${start}"A "B" C",todo`, /^Line 5: A quote/],
      [Buffer.from(`${start}Café,todo`, "latin1"), /^Line 5: This is not UTF-8/],
      [start + "A,doing\n".repeat(5), /^Line 8: At most 3 tasks can be in progress/],
    ];
    for (const [file, message] of mistakes) {
      await assert.rejects(importTasks(db, Buffer.from(file)), { message });
    }
    assert.deepEqual(await tasksOf(db), []);
  });
});
