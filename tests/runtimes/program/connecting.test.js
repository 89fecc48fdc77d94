import assert from "node:assert/strict";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { test } from "node:test";
import { ConnectionError } from "@howdah/postgres";
import { env, newFolder, pem, withClient, withPool } from "./support.js";

const once = { connection: { attempts: 0 } };
const userOf = (options) =>
  withClient({ ...once, ...options }, (db) => db.queryValue`SELECT current_user`);
const isEncrypted = (options) =>
  withClient(
    { ...once, ...options },
    (db) => db.queryValue`SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()`,
  );
// It has the name of the real CA, and another key.
const stranger = { caCertificates: [readFileSync("stranger.crt", "utf8")] };

test("every login method, with and without TLS", async () => {
  for (const user of ["trust_user", "cleartext_user", "md5_user", "scram_user"]) {
    for (const mode of ["disable", "verify-full"]) {
      assert.equal(await userOf({ user, tls: { mode } }), user);
      assert.equal(await userOf({ user, tls: { mode }, connection: { fastLogin: true } }), user);
    }
  }
  const tls = { cert: pem("client.crt"), key: pem("client.key") };
  assert.equal(await userOf({ user: "cert_user", tls }), "cert_user");
  assert.equal(await userOf({ channelBinding: "require" }), "howdah");
  await assert.rejects(userOf({ password: "wrong" }), { code: "28P01" });
});

test("every TLS mode", async () => {
  for (const mode of ["prefer", "no-verify", "require", "verify-ca", "verify-full"]) {
    assert.equal(await isEncrypted({ tls: { mode } }), true, mode);
  }
  for (const mode of ["disable", "allow"]) {
    assert.equal(await isEncrypted({ tls: { mode } }), false);
  }
  assert.equal(await isEncrypted({ user: "tls_only_user", tls: { mode: "allow" } }), true);
  assert.equal(await isEncrypted({ user: "plain_only_user", tls: { mode: "prefer" } }), false);
  assert.equal(await isEncrypted({ hostname: "localhost" }), true);
  assert.equal(await isEncrypted({ tls: { negotiation: "direct" } }), true);
});

test("a certificate that does not verify", async () => {
  for (const mode of ["require", "verify-ca", "verify-full"]) {
    await assert.rejects(isEncrypted({ tls: { ...stranger, mode } }), /unknown issuer/);
  }
  for (const mode of ["prefer", "no-verify"]) {
    assert.equal(await isEncrypted({ tls: { ...stranger, mode } }), true);
  }
  const serverName = "other.test";
  await assert.rejects(isEncrypted({ tls: { mode: "verify-full", serverName } }), /another name/);
  assert.equal(await isEncrypted({ tls: { mode: "verify-ca", serverName } }), true);
  const connectionString = "sslrootcert=system sslmode=verify-full";
  await assert.rejects(isEncrypted({ connectionString }), /unknown issuer/);
});

test("a Unix socket, a pooler, and a second host", async () => {
  await withClient({ hostname: env.SOCKET_FOLDER, tls: false }, async (db) => {
    assert.equal(await db.queryValue`SELECT inet_client_addr()`, null);
  });
  await withPool(async (pool) => {
    const numbers = Array.from({ length: 50 }, (_, n) => n);
    const echo = (n) => pool.queryValue`SELECT ${n}::int`;
    assert.deepEqual(await Promise.all(numbers.map(echo)), numbers);
  }, { port: env.POOLER_PORT, database: "howdah", tls: false });
  const hosts = [env.CLOSED_PORT, env.PGPORT].map((port) => ({ hostname: "127.0.0.1", port }));
  assert.equal(await userOf({ hosts }), "howdah");
});

test("a password file", async () => {
  const file = `${newFolder()}/pgpass`;
  writeFileSync(file, "*:*:*:md5_user:secret\n", { mode: 0o600 });
  const login = () => userOf({ connectionString: `user=md5_user passfile=${file}` });
  delete env.PGPASSWORD;
  try {
    assert.equal(await login(), "md5_user");
    chmodSync(file, 0o644);
    await assert.rejects(login(), /chmod 600/);
  } finally {
    env.PGPASSWORD = "secret";
  }
});

test("a server that is not there, or is silent", async () => {
  for (const hostname of ["127.0.0.1", "localhost"]) {
    await assert.rejects(userOf({ hostname, port: env.CLOSED_PORT }), (error) => {
      assert.ok(error instanceof ConnectionError);
      assert.match(error.message, /ECONNREFUSED/);
      return true;
    });
  }
  const closed = Promise.withResolvers();
  const silent = createServer((socket) => socket.resume().on("close", closed.resolve));
  await new Promise((resolve) => silent.listen(0, "127.0.0.1", resolve));
  const connection = { attempts: 0, timeout: 500 };
  await assert.rejects(userOf({ port: silent.address().port, connection }), /timed out/);
  await closed.promise;
  silent.close();
});
