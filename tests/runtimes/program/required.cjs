const { exports: entries } = require("./node_modules/@howdah/postgres/package.json");

// Looking for the user's Kysely is the one thing that awaits while loading.
for (const path of Object.keys(entries).filter((path) => path !== "./kysely")) {
  require(`@howdah/postgres${path.slice(1)}`);
}
const { Client } = require("@howdah/postgres");
new Client().queryValue`SELECT 42`.then((value) => console.log(String(value)));
