// Ends no client or pool. A slow query and a subscription must hold the process, and nothing else.

import { Client, Pool } from "@howdah/postgres";

const pool = new Pool(undefined, { idleTimeout: 600_000, maxLifetime: 600_000 });
const client = new Client({ controls: { queryTimeout: 600_000 } });
console.log(await pool.queryValue`SELECT 'first' FROM pg_sleep(0.1)`);
await client.connect();
console.log(await client.queryValue`SELECT 'second' FROM pg_sleep(0.1)`);

const subscription = await client.listen("unended");
setTimeout(() => pool.notify("unended", "heard"), 100).unref();
for await (const { payload } of subscription) {
  console.log(payload);
  break;
}
