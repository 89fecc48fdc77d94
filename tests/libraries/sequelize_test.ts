import assert from "node:assert/strict";
import { DataTypes, Sequelize } from "npm:sequelize@6.37.8";
import { SequelizeStorage, Umzug } from "npm:umzug@3.8.3";
import dialectModule from "../../addons/pg/mod.ts";
import { libraryTest, newDatabase } from "./support.ts";

const COLUMNS = {
  id: { type: DataTypes.INTEGER, primaryKey: true, autoIncrement: true },
  name: { type: DataTypes.TEXT, unique: true },
  moods: DataTypes.ARRAY(DataTypes.ENUM("calm", "wild")),
  born: DataTypes.DATEONLY,
  doc: DataTypes.JSONB,
};
const MIGRATIONS = [{
  name: "1_riders",
  up: ({ context }) => context.createTable("riders", COLUMNS),
  down: ({ context }) => context.dropTable("riders"),
}, {
  name: "2_age",
  up: ({ context }) => context.addColumn("riders", "age", DataTypes.INTEGER),
  down: ({ context }) => context.removeColumn("riders", "age"),
}, {
  name: "3_failing",
  up: ({ context }) =>
    context.sequelize.transaction(async (transaction) => {
      await context.renameColumn("riders", "age", "years", { transaction });
      await context.addIndex("riders", ["nothing"], { transaction });
    }),
}];

libraryTest("sequelize: migrations, types, transactions and recovery", async () => {
  await using database = await newDatabase();
  const db = new Sequelize({
    ...database.config,
    username: database.config.user,
    dialect: "postgres",
    dialectModule,
    dialectOptions: { ssl: false },
    logging: false,
  });
  const context = db.getQueryInterface();
  const storage = new SequelizeStorage({ sequelize: db });
  const umzug = new Umzug({ migrations: MIGRATIONS, context, storage, logger: undefined });
  await assert.rejects(umzug.up(), /3_failing.*"nothing" does not exist/);
  assert.deepEqual(await storage.executed(), ["1_riders", "2_age"]);
  assert.equal((await context.describeTable("riders")).age.type, "INTEGER");

  const Rider = db.define("rider", COLUMNS, { timestamps: false });
  const asha = { name: "O'Asha", moods: ["calm", "wild"], born: "2000-02-29", doc: { a: [1] } };
  await db.transaction((transaction) => Rider.create(asha, { transaction }));
  const failing = db.transaction(async (transaction) => {
    await Rider.create({ name: "Ravi" }, { transaction });
    await Rider.create(asha, { transaction });
  });
  await assert.rejects(failing, {
    name: "SequelizeUniqueConstraintError",
    fields: { name: "O'Asha" },
  });

  await database.kill();
  assert.deepEqual(await Rider.findAll({ attributes: Object.keys(asha), raw: true }), [asha]);
  await database.checkOurs();
  await umzug.down({ to: 0 });
  assert.deepEqual(await context.showAllTables(), ["SequelizeMeta"]);
  await db.close();
});
