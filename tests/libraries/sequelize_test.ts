import assert from "node:assert/strict";
import { DataTypes, Sequelize } from "npm:sequelize@6.37.8";
import dialectModule from "../../addons/pg/mod.ts";
import { libraryTest, newDatabase } from "./support.ts";

libraryTest("sequelize: schema changes, types, transactions and recovery", async () => {
  await using database = await newDatabase();
  const db = new Sequelize({
    ...database.config,
    username: database.config.user,
    dialect: "postgres",
    dialectModule,
    dialectOptions: { ssl: false },
    logging: false,
  });
  const Rider = db.define("rider", {
    name: { type: DataTypes.TEXT, unique: true },
    moods: DataTypes.ARRAY(DataTypes.ENUM("calm", "wild")),
    born: DataTypes.DATEONLY,
    doc: DataTypes.JSONB,
  });
  await db.sync();
  await db.getQueryInterface().addColumn("riders", "age", DataTypes.INTEGER);
  assert.equal((await db.getQueryInterface().describeTable("riders")).age.type, "INTEGER");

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
  await db.close();
});
