import assert from "node:assert/strict";
import { resolveConfig } from "../connection/config/config.ts";
import { Client, ConnectionParamsError, Pool } from "../mod.ts";
import { root, runProgram, succeed } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import {
  ca,
  captureLog,
  failure,
  plain,
  secure,
  tempFolder,
  url,
  withEnvironment,
} from "./support/server.ts";

const base = { user: "u", database: "d" };

async function summary(input) {
  const { endpoints, startup, tls, password } = resolveConfig(input);
  const [{ host, port, transport }] = endpoints;
  return {
    host,
    port,
    transport,
    ...startup,
    mode: tls.mode,
    password: await password(endpoints[0]),
  };
}

async function assertResolves(input, expected) {
  const actual = await summary(input);
  assert.deepEqual(actual, { ...actual, ...expected }, JSON.stringify(input));
}

Deno.test("options: defaults", async () => {
  await assertResolves(base, {
    host: "/tmp",
    port: 5432,
    transport: "socket",
    application_name: "howdah",
  });
  await assertResolves({ ...base, host_type: "tcp" }, {
    host: "127.0.0.1",
    transport: "tcp",
    mode: "prefer",
  });
  await assertResolves({ ...base, hostname: "https://db.example", port: "6543" }, {
    host: "db.example",
    port: 6543,
  });
  await assertResolves({ ...base, hostname: "/run/pg" }, { transport: "socket" });
  const tcp = { ...base, hostname: "h" };
  await assertResolves({ ...tcp, tls: { caCertificates: [ca] } }, { mode: "require" });
  await assertResolves({ ...tcp, tls: { caCertificates: [ca], enforce: false } }, {
    mode: "prefer",
  });
  await assertResolves({ ...tcp, tls: { enabled: false } }, { mode: "disable" });
});

Deno.test("options: aliases, which the older names beat", async () => {
  await assertResolves({ ...base, host: "h", tls: false }, { host: "h", mode: "disable" });
  await assertResolves({ ...base, host: "h", hostname: "older" }, { host: "older" });
  await assertResolves({ ...base, host: "h", connectionString: "host=u" }, { host: "h" });
  await assertResolves({ ...base, hosts: [{ host: "h", port: 1 }] }, { host: "h", port: 1 });
  await assertResolves({ ...base, hosts: [{ host: "h", hostname: "older" }] }, { host: "older" });
  await assertResolves({ ...base, host: "/run/pg", tls: false }, { transport: "socket" });
});

Deno.test("options: an unknown key warns once, with the remedy", () => {
  const table = [
    [{ pasword: "hunter2" }, /"pasword".*did you mean "password"/],
    [{ username: "u" }, /use user$/],
    [{ max: 5 }, /size in the second argument/],
    [{ idleTimeoutMillis: 5 }, /idleTimeout in the second argument/],
    [{ statement_timeout: 5 }, /inside options/],
    [{ camelCase: true }, /controls\.camelCase/],
    [{ ssl: false }, /use tls/],
    [{ connection: { atempts: 1 } }, /connection.*"attempts"/],
    [{ connection: "postgres://u:hunter2@h/d" }, /give an object/],
    [{ controls: { decodeStratgy: "rich" } }, /"decodeStrategy"/],
    [{ controls: { onConnect() {} } }, /top level/],
    [{ controls: { debug: { query: true } } }, /debug.*"queries"/],
    [{ hosts: [{ host: "h", prt: 1 }] }, /hosts.*"port"/],
  ];
  for (const [options, expected] of table) {
    using log = captureLog();
    new Client({ ...base, ...options });
    new Pool({ ...base, ...options });
    assert.equal(log.lines.length, 1, JSON.stringify(options));
    assert.match(log.lines[0], expected);
    assert.doesNotMatch(log.lines[0], /hunter2/);
  }
  using log = captureLog();
  new Client({ ...plain, onConnect() {}, controls: { debug: false, decoders: { intt4: String } } });
  assert.deepEqual(log.lines, []);
});

Deno.test("options: an empty CA warns, and does not insist on TLS", async () => {
  using log = captureLog();
  const withTls = (tls) => ({ ...base, host: "h", tls });
  await assertResolves(withTls({ caCertificates: [undefined], enabled: false }), {});
  assert.deepEqual(log.lines, []);
  for (const empty of [undefined, ""]) {
    await assertResolves(withTls({ caCertificates: [empty] }), { mode: "prefer" });
    await assertResolves(withTls({ caCertificates: [empty], enforce: true }), { mode: "require" });
    await assertResolves(withTls({ caCertificates: [empty, ca] }), { mode: "require" });
  }
  assert.equal(log.lines.length, 2);
  assert.match(log.lines[0], /caCertificates is empty.*variable unset.*plain text/);
});

Deno.test("options: a program type-checks beside a package.json without @types/node", async () => {
  using folder = tempFolder();
  Deno.writeTextFileSync(`${folder.path}/package.json`, "{}");
  Deno.writeTextFileSync(
    `${folder.path}/main.ts`,
    `import { Client, type ClientOptions } from "${root}/mod.ts";
     new Client({ host: "a", tls: false, oauthToken: () => "t" });
     export const first = ({ hosts }: ClientOptions): string => hosts![0].hostname;
     export const read = ({ tls }: ClientOptions) => [tls?.enabled, { ...tls, enforce: true }];`,
  );
  await succeed(Deno.execPath(), ["check", "main.ts"], { cwd: folder.path });
});

Deno.test("options: URLs", async () => {
  const table = [
    ["postgresql://u:p@h:1/d", { user: "u", password: "p", host: "h", port: 1, database: "d" }],
    ["user=u dbname=d fallback_application_name=spare", { application_name: "spare" }],
    ["postgres://u@[::1]:2/d", { host: "::1", port: 2 }],
    ["postgres://u:p%40ss%2F@h/d", { password: "p@ss/" }],
    ["postgres://u:50%off@h/d", { password: "50%off" }],
    ["postgres://u:a#b@c:d@h/d", { password: "a#b@c:d", host: "h" }],
    [' "postgres://u@h/d" \n', { database: "d" }],
    ["'postgres://u@h/d'", { database: "d" }],
    ["postgres://u:p@h:1/d?user=x&password=y&host=z&port=9&dbname=w", {
      user: "u",
      password: "p",
      host: "h",
      port: 1,
      database: "d",
    }],
    ["postgres://?user=a@b&password=y+z&host=z&port=9&dbname=w", {
      user: "a@b",
      password: "y+z",
      host: "z",
      port: 9,
    }],
    ["postgres://u@h/d?ssl=true&application_name=a%20b", {
      mode: "require",
      application_name: "a b",
    }],
    ["postgres://u@h/d?options=-c+a.b%3D1+--c.d%3Dx+y", { options: "-c a.b=1 --c.d=x+y" }],
    ["postgres://u@h/d?options=endpoint%3Dep-1", { options: "endpoint=ep-1" }],
    ["postgres://u@%2Frun%2Fpg/d", { host: "/run/pg", transport: "socket" }],
    [
      {
        connectionString: "postgres://u:p@h/d?sslmode=require",
        user: "v",
        tls: { enabled: false },
      },
      { user: "v", password: "p", mode: "disable" },
    ],
  ];
  for (const [input, expected] of table) await assertResolves(input, expected);
});

Deno.test("options: the environment fills what is unset", async () => {
  using _ = withEnvironment({
    PGAPPNAME: "app",
    PGDATABASE: "db",
    PGHOST: "host",
    PGOPTIONS: "-c a.b=c",
    PGPASSWORD: "word",
    PGPORT: "7",
    PGUSER: "who",
  });
  const fromEnvironment = {
    application_name: "app",
    database: "db",
    host: "host",
    options: "-c a.b=c",
    password: "word",
    port: 7,
    user: "who",
  };
  await assertResolves(undefined, fromEnvironment);
  using _mode = withEnvironment({ PGSSLMODE: "disable" });
  await assertResolves("requiressl=1", { mode: "require" });
  await assertResolves({ user: "me", port: 8 }, { ...fromEnvironment, user: "me", port: 8 });
  await assertResolves("postgres://elsewhere", { ...fromEnvironment, host: "elsewhere" });
});

Deno.test("options: bad ones are named, and the password is not", () => {
  const tcp = { ...base, hostname: "h", password: "hunter2" };
  const table = [
    [{}, /database, user/],
    [{ user: "u" }, /parameters: database\./],
    [{ ...tcp, port: "abc" }, /port/],
    [{ ...tcp, port: 0 }, /port/],
    [{ ...tcp, tls: { enabled: false, enforce: true } }, /tls\.enforce/],
    [{ ...tcp, tls: { rejectUnauthorized: true } }, /tls\.rejectUnauthorized/],
    [{ ...tcp, tls: { caCertificates: ["./ca.crt"] } }, /PEM/],
    [{ ...base, host_type: "socket", tls: { enabled: true } }, /socket/],
    [{ ...tcp, options: "-c" }, /options/],
    [{ ...tcp, options: "loose" }, /options/],
    [{ ...tcp, options: { "a b": "c" } }, /options/],
    [{ ...tcp, options: { a: "b\0c" } }, /zero byte/],
    [{ ...tcp, user: "a\0b" }, /zero byte/],
    [{ ...tcp, applicationName: "a\0b" }, /zero byte/],
    [{ ...tcp, password: "hunter2\0" }, /zero byte/],
    [{ ...tcp, connection: { attempts: -1 } }, /attempts/],
    [{ ...tcp, controls: { decodeStrategy: "fancy" } }, /decodeStrategy/],
    [{ ...tcp, hostname: "postgres://u:hunter2@h/d" }, /hostname/],
    [{ ...tcp, sslmode: "verify-full" }, /sslmode/],
    ["postgres://u:ab?authhunter2=t@h/d", /percent-encode/],
    ["postgres://u:a/b?authhunter2=t@h/d", /percent-encode/],
    ["mysql://u:hunter2@h/d", /postgres:\/\//],
    ["postgres://u:hunter2@h:x/d", /port/],
    ["postgres://u:hunter2/d?user=u", /port/],
    ["postgres://u:hunter2@::1/d", /IPv6/],
    ["postgres://u:hunter2/x@h/d", /percent-encode/],
    ["postgres://u:1?hunter2@h/d", /percent-encode/],
    ["postgres://u:a@hunter2/x@h/d", /percent-encode/],
    ["postgres://u:hunter2@h/d%", /percent-encoding/],
    ["postgres://u:hunter2@h/d?sslmode=maybe", /sslmode/],
    ["user=u dbname=d password=a hunter2=b", /single quotes/],
    ["user=u dbname=d oauth_client_secret=a hunter2=b", /single quotes/],
    ["postgres://u@h/d?sslmode=", /sslmode: it is empty/],
    ["postgres://u@h/d?sslmode=no-verify&sslrootcert=system", /too weak/],
    [{ ...tcp, tls: true }, /enforce: true/],
    ["user=u dbname=d password='hunter2", /single quotes/],
  ];
  for (const [input, expected] of table) {
    assert.throws(() => new Client(input), (error) => {
      assert.ok(error instanceof ConnectionParamsError, Deno.inspect(error));
      assert.match(error.message, expected);
      assert.doesNotMatch(Deno.inspect(error), /hunter2/);
      return true;
    }, JSON.stringify(input));
  }
});

Deno.test("options: nothing that can be printed holds the password", async () => {
  await using client = new Client(url);
  await using pool = new Pool(url, 1);
  using lent = await pool.connect();
  const error = await failure(new Client({ ...plain, password: "secret-but-wrong" }).connect());
  const result = await client.queryArray`SELECT 1`;
  for (const value of [client, pool, lent, client.createTransaction("t"), result, error]) {
    const shown = Deno.inspect(value, { depth: 20, showHidden: true, getters: true });
    assert.doesNotMatch(shown + JSON.stringify(value), /secret/);
  }
});

Deno.test("options: keys meant for other clients never reach the server", async () => {
  await using proxy = startProxy();
  await using client = new Client({
    connectionString: `${url}&pgbouncer=true&connection_limit=1&supa=base-pooler.x&schema=public`,
    port: proxy.port,
  });
  await client.connect();
  const startup = new TextDecoder().decode(proxy.chunks.up[0].subarray(8)).split("\0");
  assert.deepEqual(startup.filter((key, i) => key && i % 2 === 0), [
    "user",
    "database",
    "application_name",
    "client_encoding",
  ]);
});

Deno.test("options: --allow-net alone is enough, and variables then count as unset", async () => {
  const { stdout, stderr } = await runProgram(
    `await using client = new howdah.Client(${JSON.stringify(secure)});
     console.log(await client.queryValue("SHOW application_name"), client.session.tls);`,
    { env: { PGAPPNAME: "forbidden" } },
  );
  assert.deepEqual([stdout, stderr], ["howdah true\n", ""]);
});
