import assert from "node:assert/strict";
import { ProtocolViolation } from "../../connection/protocol/codes.ts";
import { readString } from "../../query/codecs/text.ts";
import { PgOutput } from "../../replication/pgoutput.ts";
import { fc } from "../support/fast_check.ts";
import { newSource } from "./support.ts";

const AS_TEXT = { cell: (name, typeOid) => ({ name, typeOid, read: readString }) };

/** One of each message, as a real server writes them. */
async function realMessages() {
  await using db = await newSource(`CREATE TYPE mood AS ENUM ('sad');
    CREATE TABLE t (id int PRIMARY KEY, m mood, big text)`);
  await (await db.openNamed()).close();
  await db.run(`INSERT INTO t SELECT 1, 'sad', string_agg(md5(n::text), '')
      FROM generate_series(1, 100) n;
    UPDATE t SET id = 2, m = NULL; DELETE FROM t; TRUNCATE t;
    SELECT pg_logical_emit_message(true, 'p', 'hi')`);
  const rows = await db.run(`SELECT data FROM pg_logical_slot_get_binary_changes('$pub', NULL, NULL,
    'proto_version', '1', 'publication_names', '$pub', 'messages', 'true')`);
  return rows.flat();
}

/** Parses between two runs of `padding`, and gives the output or the error. */
function parsePadded(messages, bytes, padding) {
  const parser = new PgOutput(false);
  for (const message of messages) parser.parse(message, 0, message.length).relation?.bind(AS_TEXT);
  const padded = new Uint8Array(bytes.length + 64).fill(padding);
  padded.set(bytes, 32);
  try {
    return parser.parse(padded, 32, 32 + bytes.length);
  } catch (error) {
    assert.ok(error instanceof ProtocolViolation || /two columns/.test(error.message), error);
    return error.message;
  }
}

Deno.test("pgoutput: a damaged message is parsed or refused, within its own bytes", async () => {
  const messages = await realMessages();
  const tags = new Set(messages.map(([tag]) => String.fromCharCode(tag)));
  assert.equal([...tags].sort().join(""), "BCDIMRTUY");
  const edits = fc.array(fc.tuple(fc.nat(70), fc.nat(255)), { maxLength: 4 });
  await fc.assert(
    fc.property(fc.constantFrom(...messages), edits, fc.nat(12), (message, edits, cut) => {
      const bytes = message.slice(0, Math.max(message.length - (cut > 8 ? cut - 8 : 0), 0));
      for (const [at, value] of edits) bytes[at % bytes.length] = value;
      const [one, other] = [0, 0x74].map((padding) => parsePadded(messages, bytes, padding));
      assert.equal(Deno.inspect(one), Deno.inspect(other));
    }),
    { numRuns: 2_000 },
  );
  for (const message of messages.filter(([tag]) => tag !== 0x43)) {
    assert.match(parsePadded(messages, message.slice(0, -1), 0), /truncated/);
  }
});
