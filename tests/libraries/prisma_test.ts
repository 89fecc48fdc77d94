import assert from "node:assert/strict";
import { PrismaPg } from "npm:@prisma/adapter-pg@7.10.1";
import "npm:@prisma/client@7.10.1/runtime/client";
import { bindMigrationAwareSqlAdapterFactory } from "npm:@prisma/driver-adapter-utils@7.10.1";
// The build that Prisma 7.10.1 names.
import { SchemaEngine } from "npm:@prisma/schema-engine-wasm@8.1.0-1.d1b3f377ca835d73fd50954a5e22128b9ebdd6b8";
import pg from "npm:pg@8.23.1";
import { asPgPool } from "../../addons/pg/mod.ts";
import { captureLog, newPool, tempFolder, withEnvironment } from "../support/server.ts";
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

/** Has Prisma's schema engine write the first migration, and apply it twice. */
async function migrate(pool) {
  // The engine takes its advisory lock with the pool's own query, which the driver warns of.
  using _log = captureLog();
  const adapter = bindMigrationAwareSqlAdapterFactory(new PrismaPg(pool));
  const datamodels = [["schema.prisma", SCHEMA]];
  using engine = await SchemaEngine.new({ datamodels }, () => {}, adapter);
  const filters = { externalTables: [], externalEnums: [] };
  const { stdout: script } = await engine.diff({
    from: { tag: "empty" },
    to: { tag: "schemaDatamodel", files: [{ path: "schema.prisma", content: SCHEMA }] },
    script: true,
    exitCode: null,
    filters,
  });
  const migrationFile = { path: "migration.sql", content: { tag: "ok", value: script } };
  const migrationsList = {
    baseDir: "migrations",
    lockfile: { path: "migration_lock.toml", content: 'provider = "postgresql"' },
    shadowDbInitScript: "",
    migrationDirectories: [{ path: "1_riders", migrationFile }],
  };
  const apply = async () =>
    (await engine.applyMigrations({ migrationsList, filters })).appliedMigrationNames;
  return [await apply(), await apply()];
}

libraryTest("prisma: migrations, models, transactions, errors and recovery", async () => {
  await using database = await newDatabase();
  using _ = withNoDefaults();
  const pool = asPgPool(database.pool, { pg });
  assert.deepEqual(await migrate(pool), [["1_riders"], []]);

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
