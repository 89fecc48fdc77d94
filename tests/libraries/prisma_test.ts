import assert from "node:assert/strict";
import { PrismaPg } from "npm:@prisma/adapter-pg@7.10.1";
import "npm:@prisma/client@7.10.1/runtime/client";
import pg from "npm:pg@8.23.1";
import { asPgPool } from "../../addons/pg/mod.ts";
import { newPool, tempFolder, withEnvironment } from "../support/server.ts";
import { libraryTest, newDatabase } from "./support.ts";

const SCHEMA = `
generator client {
  provider = "prisma-client"
  output   = "./client"
  runtime  = "deno"
}
datasource db {
  provider = "postgresql"
}
model Rider {
  id     Int      @id
  joined DateTime
  tags   String[]
  big    BigInt
}`;

async function generateClient() {
  using folder = tempFolder();
  Deno.writeTextFileSync(`${folder.path}/schema.prisma`, SCHEMA);
  Deno.writeTextFileSync(`${folder.path}/package.json`, "{}");
  const { success, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", "--no-config", "--node-modules-dir=none", "npm:prisma@7.10.1", "generate"],
    cwd: folder.path,
    // Generating needs no schema engine, but would download one unless a program is named.
    env: { PRISMA_SCHEMA_ENGINE_BINARY: Deno.execPath(), CHECKPOINT_DISABLE: "1" },
  }).output();
  assert.ok(success, new TextDecoder().decode(stderr));
  // The folder has no import map.
  for (const file of ["client.ts", "internal/class.ts", "internal/prismaNamespace.ts"]) {
    const path = `${folder.path}/client/${file}`;
    const source = Deno.readTextFileSync(path);
    Deno.writeTextFileSync(
      path,
      source.replace(/(?<=["'])@prisma\/client\//g, "npm:@prisma/client@7.10.1/"),
    );
  }
  return (await import(`file://${folder.path}/client/client.ts`)).PrismaClient;
}

const PrismaClient = await generateClient();
const clientOn = (pool) => new PrismaClient({ adapter: new PrismaPg(pool) });

function closedPort() {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  return listener.addr.port;
}

const withNoDefaults = () => withEnvironment({ PGHOST: "127.0.0.1", PGPORT: `${closedPort()}` });

libraryTest("prisma: scripts, models, transactions, errors and recovery", async () => {
  await using database = await newDatabase();
  using _ = withNoDefaults();
  const pool = asPgPool(database.pool, { pg });
  const adapter = await new PrismaPg(pool).connect();
  await adapter.executeScript(`CREATE TABLE "Rider" (id int PRIMARY KEY, joined timestamp(3));
    ALTER TABLE "Rider" ADD tags text[], ADD big int8`);
  await adapter.dispose();

  const prisma = clientOn(pool);
  const data = { id: 1, joined: new Date(1e12 + 1), tags: ["a,b", '"'], big: 2n ** 60n };
  await prisma.$transaction((tx) => tx.rider.create({ data }));
  const failing = prisma.$transaction(async (tx) => {
    await tx.rider.create({ data: { ...data, id: 2 } });
    await tx.rider.create({ data });
  }, { isolationLevel: "Serializable" });
  await assert.rejects(failing, { code: "P2002" });
  await assert.rejects(prisma.$transaction(async (tx) => {
    await tx.rider.deleteMany();
    await database.kill();
  }));
  assert.deepEqual(await prisma.rider.findMany(), [data]);
  await database.checkOurs();
  await prisma.$disconnect();
});

libraryTest("prisma: a server that is down is reported as unreachable", async () => {
  using _ = withNoDefaults();
  await using pool = newPool({}, { port: closedPort(), connection: { attempts: 0 } });
  await assert.rejects(clientOn(asPgPool(pool, { pg })).rider.count(), { code: "P1001" });
});

libraryTest("prisma: without { pg } it throws before it connects anywhere", async () => {
  await using pool = newPool();
  using _ = withNoDefaults();
  const prisma = clientOn(asPgPool(pool));
  await assert.rejects(prisma.rider.count(), /asPgPool\(pool, \{ pg \}\)/);
  await assert.rejects(prisma.$transaction((tx) => tx.rider.count()), /asPgPool\(pool, \{ pg \}\)/);
});

libraryTest("prisma: nor does the pool that it makes for a shadow database", async () => {
  await using pool = newPool();
  using _ = withNoDefaults();
  const shadow = await new PrismaPg(asPgPool(pool, { pg })).connectToShadowDb();
  await assert.rejects(shadow.executeScript("SELECT 1"), /took this pool for pg's settings/);
  await shadow.dispose();
});
