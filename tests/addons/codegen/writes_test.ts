import assert from "node:assert/strict";
import { generate } from "../../../addons/codegen/mod.ts";
import { filledColumns } from "../../../addons/codegen/triggers.ts";
import { newProject } from "./project.ts";

/** An insert type in short: `a` is required, `a?` is optional and `-a` is `never`. */
function insertOf(code, name) {
  const [, body] = new RegExp(`interface ${name}Insert {\n(.*?)\n}`, "s").exec(code);
  return body.split("\n").map((line) => {
    const [, column, mark, type] = /^ +(.+?)(\??): (.*);$/.exec(line);
    return type === "never" ? `-${column}` : column + mark;
  }).join(" ");
}

function updatableOf(code, table) {
  const [, body] = new RegExp(`\n  ${table}: {\n(.*?)\n  }`, "s").exec(code);
  return body.split("\n").filter((line) => !line.endsWith("never>;"))
    .map((line) => /\w+/.exec(line)[0]).join(" ");
}

const trigger = (table, body, when = "BEFORE INSERT") => `
  CREATE FUNCTION on_${table}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$;
  CREATE TRIGGER on_${table} ${when} ON ${table} FOR EACH ROW EXECUTE FUNCTION on_${table}();`;

Deno.test("codegen: a view takes the columns that the relation below it takes", async () => {
  await using project = await newProject(`
    CREATE TABLE t (
      id int GENERATED ALWAYS AS IDENTITY, gone int, a text NOT NULL, b text NOT NULL DEFAULT '',
      size int GENERATED ALWAYS AS (length(a)) STORED, note text);
    ALTER TABLE t DROP gone;
    CREATE VIEW v AS
      SELECT note, size, a, id, b, upper(a) AS loud, (SELECT a FROM t LIMIT 1) AS first, ctid AS at
      FROM t ORDER BY lower(a);
    CREATE VIEW over AS SELECT id AS key, loud, a AS "} :resno 1 {", b FROM v;
    CREATE VIEW preset AS SELECT id, a FROM v; ALTER VIEW preset ALTER a SET DEFAULT 'x';
    CREATE VIEW twice AS SELECT a, a AS again FROM t;
    CREATE VIEW joined AS SELECT t.id, u.a FROM t, t u;
    CREATE VIEW added AS TABLE joined; ${trigger("added", "NULL", "INSTEAD OF INSERT")}
    CREATE VIEW above AS SELECT id, id + 1 AS next FROM added;
    CREATE VIEW edited AS SELECT id, a FROM t; ${trigger("edited", "NULL", "INSTEAD OF UPDATE")}
    CREATE VIEW ruled AS SELECT id, loud FROM v;
    CREATE RULE r AS ON INSERT TO ruled DO INSTEAD INSERT INTO t (a) VALUES (NEW.loud);
    CREATE VIEW partly AS SELECT a FROM t;
    CREATE RULE r AS ON INSERT TO partly WHERE NEW.a = '' DO INSTEAD NOTHING`);
  const code = await generate(project.db);
  for (
    const [name, insert, update] of [
      ["V", "note? -size a? -id b? -loud -first -at", "note a b"],
      ["Over", '-key -loud "} :resno 1 {"? b?', "resno b"],
      ["Preset", "-id a?", "a"],
      ["Twice", "a? again?", "a again"],
      ["Added", "id? a?", ""],
      ["Above", "id? -next", ""],
      ["Edited", "-id a?", "id a"],
      ["Ruled", "id? loud?", ""],
      ["Partly", "-a", "a"],
    ]
  ) {
    assert.deepEqual([insertOf(code, name), updatableOf(code, name.toLowerCase())], [
      insert,
      update,
    ]);
  }
  assert.doesNotMatch(code, /JoinedInsert/);
  await assert.rejects(project.db.queryArray`INSERT INTO partly VALUES ('a')`, /cannot insert/);
  await assert.rejects(project.db.queryArray`INSERT INTO over (key) VALUES (1)`, /non-DEFAULT/);
});

Deno.test("codegen: a column that a trigger fills is optional, and the others are not", async () => {
  const columns = "(a text NOT NULL, b text NOT NULL)";
  await using project = await newProject(`
    CREATE DOMAIN required AS text NOT NULL;
    CREATE DOMAIN preset AS required DEFAULT 'x'; CREATE DOMAIN nested AS preset;
    CREATE TABLE t ${columns}; ${trigger("t", "NEW.b := NEW.a")}
    CREATE VIEW v AS SELECT b AS slug, a FROM t;
    CREATE TABLE late ${columns}; ${trigger("late", "NEW.b := ''", "AFTER INSERT")}
    CREATE TABLE edit ${columns}; ${trigger("edit", "NEW.b := ''", "BEFORE UPDATE")}
    CREATE TABLE idle ${columns}; ${trigger("idle", "NEW.b := ''")}
    ALTER TABLE idle DISABLE TRIGGER on_idle;
    CREATE TABLE domains (a required, b nested, c preset DEFAULT NULL);
    ${trigger("domains", "NEW.a := ''")}
    CREATE TABLE search (body text NOT NULL, "wörds" tsvector NOT NULL);
    CREATE TRIGGER s BEFORE INSERT ON search FOR EACH ROW
      EXECUTE FUNCTION tsvector_update_trigger('wörds', 'pg_catalog.simple', body);
    CREATE TABLE p (k int NOT NULL, a text NOT NULL, b text NOT NULL, c text NOT NULL)
      PARTITION BY LIST (k);
    CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1); CREATE TABLE p2 PARTITION OF p FOR VALUES IN (2);
    ${trigger("p", "NEW.a := ''; NEW.k := 1")}
    ${trigger("p1", "NEW.b := ''; NEW.c := ''")} ${trigger("p2", "NEW.b := ''")}`);
  const code = await generate(project.db);
  const names = ["T", "V", "Late", "Edit", "Idle", "Domains", "Search", "P"];
  assert.deepEqual(
    names.map((name) => insertOf(code, name)),
    ["a b?", "slug? a?", "a b", "a b", "a b", "a b? c", 'body "wörds"?', "k a? b? c"],
  );
  await project.db.queryArray`INSERT INTO v (a) VALUES (''); INSERT INTO p (k, c) VALUES (1, '')`;
  await assert.rejects(project.db.queryArray`INSERT INTO domains (c) VALUES ('')`, /null values/);
});

Deno.test("codegen: a trigger's source tells which columns it fills", () => {
  const columns = ["a", "b", "Big"];
  for (
    const [body, filled, args = []] of [
      ["new.A = 1; RETURN NEW", "a"],
      ['IF NEW.a = 1 THEN NEW."Big" := NEW.b; END IF; RETURN NEW', "Big"],
      ["SELECT 1, 2 INTO STRICT NEW.a, NEW.b FROM t WHERE x = NEW.c; RETURN NEW", "a b"],
      ["INSERT INTO log VALUES (NEW.a, NEW.b) RETURNING id INTO NEW.b; RETURN NEW", "b"],
      ["SELECT INTO NEW.a NEW.b; RETURN NEW", "a"],
      ["-- NEW.a := 1;\nRAISE NOTICE 'NEW.b := 1'; RETURN COALESCE(NEW, OLD)", ""],
      ["NEW.a := lower(trim(NEW.a)); NEW.b := coalesce(NEW.b, ''); RETURN NEW", "b"],
      ["DECLARE r ALIAS FOR NEW; BEGIN r.b := 1; RETURN r; END", "b"],
      ["NEW := fill(NEW); RETURN NEW", "a b Big"],
      ["SELECT * INTO NEW FROM t; RETURN NEW", "a b Big"],
      ["RETURN fill(NEW)", "a b Big"],
      ["NEW := NEW #= hstore(TG_ARGV[0], 'x'); RETURN NEW", "b", ["b"]],
    ]
  ) {
    const trigger = { language: "plpgsql", source: `BEGIN ${body}; END`, args };
    assert.equal(filledColumns(trigger, columns).join(" "), filled, body);
  }
});
