import { Client } from "../mod.ts";
import { dropSlot } from "../replication/mod.ts";
import type { Postgres } from "../scripts/postgres.ts";
import { projectPath, type Workspace } from "../scripts/workspace.ts";
import { FEED_CLIENTS, type FeedComparison } from "./report.ts";

const BACKLOGS = [
  { title: "Transactions of 1,000 inserts", changes: 100_000, perTransaction: 1_000 },
  { title: "Transactions of one insert", changes: 25_000, perTransaction: 1 },
];

/** Has each client read the same backlogs, from copies of one slot. */
export async function compareFeeds(
  workspace: Workspace,
  server: Postgres,
  rounds: number,
): Promise<FeedComparison[]> {
  await using client = new Client(server.options);
  await client.queryArray(`CREATE TABLE changes (id int PRIMARY KEY, name text, score int,
    active bool, at timestamptz, tags jsonb); CREATE PUBLICATION feed FOR TABLE changes`);
  const comparisons: FeedComparison[] = [];
  for (const { title, changes, perTransaction } of BACKLOGS) {
    await client.queryArray("TRUNCATE changes");
    await client.queryArray("SELECT pg_create_logical_replication_slot('backlog', 'pgoutput')");
    await client.queryArray(`DO $$ BEGIN FOR low IN 1..${changes} BY ${perTransaction} LOOP
      INSERT INTO changes SELECT n, 'name ' || n, n * 7, n % 2 = 0, now(), '{"a": 1}'
      FROM generate_series(low, low + ${perTransaction - 1}) n; COMMIT; END LOOP; END $$`);
    // Those commits may not be flushed yet, and a feed would wait for that.
    await client.queryArray("CHECKPOINT");
    const samples: FeedComparison["samples"] = { howdah: [], postgres_js: [], pg: [], server: [] };
    for (let round = 0; round < rounds; round++) {
      for (const i of FEED_CLIENTS.keys()) {
        const name = FEED_CLIENTS[(round + i) % FEED_CLIENTS.length];
        await client.queryArray("SELECT pg_copy_logical_replication_slot('backlog', 'pass')");
        const args = [name, "pass", String(changes), String(server.port)];
        const { success, stdout } = await workspace.spawn(Deno.execPath(), {
          args: ["run", "-A", projectPath("bench/feed_worker.ts"), ...args],
          stdout: "piped",
        }).output();
        if (!success) throw new Error(`The feed of ${name} failed`);
        samples[name].push(JSON.parse(new TextDecoder().decode(stdout)));
        await dropSlot(server.options, "pass");
      }
    }
    await dropSlot(server.options, "backlog");
    comparisons.push({ title, changes, samples });
  }
  return comparisons;
}
