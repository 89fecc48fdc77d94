import assert from "node:assert/strict";
import { seed as firstSeed } from "../support/fast_check.ts";
import {
  delay,
  eventually,
  newClient,
  newPool,
  newTable,
  poolerPort,
  port,
  temporary,
  uniqueName,
} from "../support/server.ts";
import { callerActions, KILL_ONE, perform, seededRandom, SHIFTING_DEFINITION } from "./chaos.ts";
import { Ledger, LEDGER_COLUMNS } from "./ledger.ts";

const RUNS = Number(Deno.env.get("HOWDAH_TEST_MODEL_RUNS") ?? 6);
const CALLERS = 12;
const STEPS = 25;

async function runModel(seed, targetPort) {
  const random = seededRandom(seed);
  await using table = await newTable(LEDGER_COLUMNS);
  await using shifting = await temporary("TABLE", SHIFTING_DEFINITION);
  await using outsider = newClient();
  const applicationName = uniqueName();
  const size = 1 + random(4);
  const pool = newPool(
    { size, lazy: random(2) === 0, maxLifetime: [0, 50][random(2)], acquireTimeout: 0 },
    {
      port: targetPort,
      applicationName,
      connection: { interval: 1 },
      controls: { statementCache: targetPort === port ? [2, undefined][random(2)] : undefined },
    },
  );
  const ledger = new Ledger(table);
  const actions = {
    ...callerActions({ pool, ledger, shifting, random }),
    kill: () => outsider.queryArray(KILL_ONE, [applicationName]),
    async end() {
      if (random(8) > 0) return await delay(random(3));
      const ended = pool.end(random(2) ? { timeout: random(10) } : undefined);
      await Promise.all(
        [ended, pool.connect().then((client) => client.release())].map((p) => p.catch((e) => e)),
      );
    },
  };
  // PgBouncer 1.18 crashes if a backend dies while it passes a cancel on.
  const leftOut = targetPort === port ? [] : seed % 2 ? ["kill"] : ["timeout", "abort", "copyTo"];
  const names = Object.keys(actions).filter((name) => !leftOut.includes(name));
  // Drawn in advance, so that a seed fixes each caller's steps whatever the timing.
  const plans = Array.from(
    { length: CALLERS },
    () => Array.from({ length: STEPS }, () => names[random(names.length)]),
  );
  try {
    const callers = plans.map(async (plan) => {
      for (const name of plan) await perform(actions, name);
    });
    await Promise.allSettled(callers);
    await Promise.all(callers);

    const clients = await Promise.all(Array.from({ length: size }, () => pool.connect()));
    clients.forEach((client) => client.release());
    assert.equal(pool.available, size);
  } finally {
    await pool.end();
  }
  assert.deepEqual(pool.stats, { open: 0, idle: 0, lent: 0, waiting: 0 });
  // A pooler keeps its own connections, but they must be idle.
  const leftover =
    `SELECT count(*)::int FROM pg_stat_activity WHERE application_name = $1 AND (state <> 'idle' OR $2)`;
  await eventually(async () =>
    await outsider.queryValue(leftover, [applicationName, targetPort === port]) === 0
  );
  await ledger.checkAll(outsider);
  assert.ok(ledger.counts.acknowledged > 0);
}

for (const [name, targetPort] of [["directly", port], ["through PgBouncer", poolerPort]]) {
  Deno.test(
    `model: the ledger matches what callers were told, ${name}`,
    { ignore: !targetPort },
    async () => {
      for (let seed = firstSeed; seed < firstSeed + RUNS; seed++) {
        await runModel(seed, targetPort).catch((cause) => {
          throw new Error(`Failed with HOWDAH_TEST_SEED=${seed}: ${cause.message}`, { cause });
        });
      }
    },
  );
}
