const { exports: entries } = require("./node_modules/@howdah/postgres/package.json");

for (const path of Object.keys(entries)) {
  require(`@howdah/postgres${path.slice(1)}`);
}
const { Client } = require("@howdah/postgres");
new Client().queryValue`SELECT 42`.then((value) => console.log(String(value)));
