// The pattern to copy: the whole app runs in one transaction, so a test has nothing to clean up.

import assert from "node:assert/strict";
import type { Queryable } from "@howdah/postgres";
import { MAIN, REPORTS } from "../database.ts";
import { poolToken } from "../postgres/tokens.ts";
import { appOn, serve, shopDatabase, shopState, twoTeas } from "./support.ts";

Deno.test("the pools can be swapped for a transaction that rolls back", async (t) => {
  await using database = await shopDatabase();
  const untouched = { orders: 0, tea: 100 };

  type Shop = Awaited<ReturnType<typeof serve>>;
  async function rolledBack(test: (shop: Shop, tx: Queryable) => Promise<void>) {
    await database.pool.transaction(async (tx) => {
      // Both are swapped, because another connection would not see the transaction's rows.
      await using shop = await serve(
        appOn(database.url)
          .overrideProvider(poolToken(MAIN)).useValue(tx)
          .overrideProvider(poolToken(REPORTS)).useValue(tx),
      );
      await test(shop, tx);
    }, { rollback: true });
    assert.deepEqual(await shopState(database.pool), untouched);
  }

  await t.step(
    "an order is seen inside it, and never outside",
    () =>
      rolledBack(async (shop, tx) => {
        assert.equal((await shop.post("/orders", twoTeas)).status, 201);
        const { body: sales } = await shop.get("/reports/sales");
        assert.deepEqual(sales, [{ sku: "assam", units: 2, revenue: "13.00" }]);
        assert.deepEqual(await shopState(tx), { orders: 1, tea: 98 });
        assert.deepEqual(await shopState(database.pool), untouched);
      }),
  );

  await t.step("the service's transaction is a savepoint", () =>
    rolledBack(async (shop, tx) => {
      await shop.post("/orders", twoTeas);
      // This one has stored its order and taken its tea by the time the kettles run out.
      const lines = [...twoTeas.lines, { sku: "kettle", quantity: 4 }];
      assert.equal((await shop.post("/orders", { ...twoTeas, lines })).status, 409);
      assert.deepEqual(await shopState(tx), { orders: 1, tea: 98 });

      assert.equal((await shop.post("/orders", twoTeas)).status, 201);
      assert.deepEqual(await shopState(tx), { orders: 2, tea: 96 });
    }));
});
