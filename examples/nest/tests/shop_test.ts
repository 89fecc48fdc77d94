import assert from "node:assert/strict";
import { type Pool, SqlState } from "@howdah/postgres";
import { REPORTS } from "../database.ts";
import { poolToken } from "../postgres/tokens.ts";
import { Gate } from "./gate.ts";
import { appOn, serve, shopDatabase, shopState, twoTeas } from "./support.ts";

const orderOf = (...lines: [sku: string, quantity: unknown][]) => ({
  customer: "Asha",
  lines: lines.map(([sku, quantity]) => ({ sku, quantity })),
});

Deno.test("an order is stored, taken from the stock and reported", async () => {
  await using database = await shopDatabase();
  await using shop = await serve(appOn(database.url));
  const order = { ...orderOf(["assam", 2], ["cup", 3]), customer: "O'Hara'); --" };

  const { status, body } = await shop.post("/orders", order);
  assert.equal(status, 201);
  assert.deepEqual(body, { ...order, id: body.id, placedAt: body.placedAt, total: "19.75" });
  assert.deepEqual(await shop.get(`/orders/${body.id}`), { status: 200, body });
  assert.deepEqual((await shop.get("/products")).body[1], {
    sku: "cup",
    name: "Clay cup",
    price: "2.25",
    stock: 37,
  });
  assert.deepEqual((await shop.get("/reports/sales")).body, [
    { sku: "assam", units: 2, revenue: "13.00" },
    { sku: "cup", units: 3, revenue: "6.75" },
  ]);
});

Deno.test("orders that race neither oversell nor deadlock", async () => {
  await using database = await shopDatabase();
  await using shop = await serve(appOn(database.url));
  const both = [orderOf(["assam", 1], ["kettle", 1]), orderOf(["kettle", 1], ["assam", 1])];

  const answers = await Promise.all(
    [...both, ...both, ...both].map((o) => shop.post("/orders", o)),
  );
  assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 201, 201, 409, 409, 409]);
  assert.deepEqual(await shopState(database.pool), { orders: 3, tea: 97 });
});

Deno.test("a bad request gets a 4xx that says why, and stores nothing", async () => {
  await using database = await shopDatabase();
  await using shop = await serve(appOn(database.url));
  const post = (body: unknown) => () => shop.post("/orders", body);

  for (
    const [send, status, message] of [
      [post("{"), 400, /JSON/],
      [post(undefined), 400, /expected/],
      [post({ ...twoTeas, customer: " " }), 400, /^customer: Too small/],
      [post({ ...twoTeas, customer: "a\0b" }), 400, /^customer: Has a control character/],
      [post({ ...twoTeas, customer: "a".repeat(200_000) }), 413, /too large/],
      [post({ ...twoTeas, discount: 1 }), 400, /Unrecognized key: "discount"/],
      [post(orderOf()), 400, /^lines: Too small/],
      [post(orderOf(["cup", 0])), 400, /^lines.0.quantity: Too small/],
      [post(orderOf(["cup", 2 ** 31])), 400, /^lines.0.quantity: Too big/],
      [post(orderOf(["cup", 1.5])), 400, /^lines.0.quantity: .*expected int/],
      [post(orderOf(["cup", 1], ["cup", 2])), 400, /^lines: Has the same sku twice/],
      [post(orderOf(["assam", 1], ["coffee", 1])), 422, /^There is no product "coffee"/],
      [post(orderOf(["assam", 1], ["kettle", 4])), 409, /^Cannot sell 4 of "kettle": 3 in stock/],
      [() => shop.get("/orders/7"), 400, /^An order's id is a UUID/],
      [() => shop.get(`/orders/${crypto.randomUUID()}`), 404, /^There is no order/],
    ] as const
  ) {
    const answer = await send();
    assert.match(String(answer.body.message), message);
    assert.equal(answer.status, status, String(message));
  }
  assert.deepEqual(await shopState(database.pool), { orders: 0, tea: 100 });
});

Deno.test("the reports pool cannot write, and gives up on a slow report", async () => {
  await using database = await shopDatabase();
  await using shop = await serve(appOn(database.url));

  await assert.rejects(shop.app.get<Pool>(poolToken(REPORTS)).queryArray`DELETE FROM products`, {
    code: SqlState.readOnlySqlTransaction,
  });
  await database.pool.transaction(async (tx) => {
    await tx.queryArray`LOCK order_lines`;
    const { status, body } = await shop.get("/reports/sales");
    assert.deepEqual([status, body.message], [503, "The database took too long"]);
  });
  assert.equal((await shop.get("/reports/sales")).status, 200);
});

Deno.test("an outage gives 503, and the app recovers from it", async () => {
  await using database = await shopDatabase();
  await using gate = new Gate(database.url, "open");
  await using shop = await serve(appOn(gate.url));

  for (const state of ["refusing", "starting"] as const) {
    gate.state = state;
    const { status, body } = await shop.get("/products");
    assert.deepEqual([status, body.message], [503, "The database cannot be reached"]);
  }
  gate.state = "open";
  assert.equal((await shop.get("/products")).status, 200);
});
