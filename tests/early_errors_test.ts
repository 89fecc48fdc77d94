// What can go wrong before a login has begun.

import assert from "node:assert/strict";
import { ReplicaSet } from "../addons/replicas/mod.ts";
import { findProgram, startPgBouncer } from "../scripts/pgbouncer.ts";
import { giveToServer, Workspace } from "../scripts/workspace.ts";
import { runProgram } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import { cString, startScripted, utf8, welcome } from "./support/scripted.ts";
import { ca, newClient, newPool, pem, plain, poolerPort, port } from "./support/server.ts";

const NO_FORK = "could not fork new process for connection: Resource temporarily unavailable";

Deno.test("connecting: a server that cannot fork is quoted, and tried again", async () => {
  for (const [tls, split] of [[false, false], [false, true], [{ mode: "prefer" }, false]]) {
    await using server = startScripted(async (peer) => {
      await peer.opening();
      if (server.accepted <= 3) return await peer.send(utf8("E"), cString(`${NO_FORK}\n`));
      if (tls) await peer.send(utf8("N")).then(peer.opening);
      await peer.send(welcome);
    });
    await using proxy = startProxy({ target: server.port, split });
    await using client = newClient({ port: proxy.port, tls, connection: { interval: 0 } });
    await assert.rejects(client.connect(), {
      name: "ConnectionError",
      message: new RegExp(`${NO_FORK}$`),
    });
    await client.connect();
    assert.equal(server.accepted, 4);
  }
});

Deno.test("PgBouncer: sslmode=allow turns to TLS", { ignore: !poolerPort }, async () => {
  await using workspace = new Workspace();
  const folder = workspace.serverFolder("tls-");
  for (const file of ["server.crt", "server.key"]) {
    Deno.writeTextFileSync(`${folder}/${file}`, pem(file));
    giveToServer(`${folder}/${file}`);
  }
  const strict = await startPgBouncer(workspace, findProgram("pgbouncer"), port, "transaction", [
    "client_tls_sslmode = require",
    `client_tls_cert_file = ${folder}/server.crt`,
    `client_tls_key_file = ${folder}/server.key`,
  ]);
  const options = { port: strict, tls: { mode: "allow", caCertificates: [ca] } };
  for (const fastLogin of [false, true]) {
    await using client = newClient({ ...options, connection: { fastLogin } });
    await client.connect();
    assert.equal(client.session.tls, true);
  }
  await assert.rejects(newClient({ ...options, password: "no" }).connect(), /authentication/);
  await assert.rejects(newClient({ ...options, options: { a: "b" } }).connect(), /unsupported/);
});

Deno.test("PgBouncer: a replica's wrong login is no outage", { ignore: !poolerPort }, async () => {
  for (const mistake of [{ password: "no" }, { user: "nobody" }, { options: { a: "b" } }]) {
    const replica = newPool({}, { port: poolerPort, ...mistake });
    await using db = new ReplicaSet({ primary: newPool(), replicas: [replica] });
    await assert.rejects(db.replica.queryValue`SELECT 1`, { code: "08P01" });
    assert.deepEqual(db.down, []);
  }
});

Deno.test("connecting: an older runtime gets past a name's first address", async () => {
  // Every name leads first to where nothing listens, and no name server is asked.
  const source = `
    Object.defineProperty(Deno, "version", { value: { deno: "2.1.14" } });
    const connect = Deno.connect;
    Deno.connect = (to) => to.hostname === "127.0.0.1"
      ? connect(to)
      : Promise.reject(new Deno.errors.ConnectionRefused("refused"));
    Deno.resolveDns = (_, type) => Promise.resolve(type === "A" ? ["127.0.0.1"] : ["::1"]);
    for (const hostname of ["localhost", "db.test"]) {
      const options = { ...${JSON.stringify(plain)}, hostname, connection: { attempts: 0 } };
      console.log(await new howdah.Client(options).queryValue("SELECT 'in'").catch((e) => e.cause.message));
    }`;
  const run = async (flag) => (await runProgram(source, { flags: [flag] })).stdout;
  assert.equal(await run("--allow-net"), "in\nin\n");
  assert.equal(await run("--allow-net=localhost,db.test,127.0.0.1"), "in\nrefused\n");
  assert.equal(await run("--allow-net=localhost,db.test"), "refused\nrefused\n");
});
