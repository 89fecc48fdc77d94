import assert from "node:assert/strict";
import { resolveConfig } from "../connection/config/config.ts";
import { Client, ConnectionError, ConnectionParamsError, Pool, PostgresError } from "../mod.ts";
import { findProgram } from "../scripts/pgbouncer.ts";
import { ownServer } from "./support/own_server.ts";
import { rootPath, succeed } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import { auth, cString, notice, startScripted, utf8, welcome } from "./support/scripted.ts";
import { captureLog, failure, isOldDeno, login, tempFolder } from "./support/server.ts";

const TOKEN = "valid.scram_user";
const OAUTH = 'oauth issuer="https://issuer.test" scope="openid orders"';
const canValidate = findProgram("cc") && Deno.build.os === "linux" &&
  Deno.env.get("HOWDAH_TEST_BINARIES").endsWith("-18");

const printed = (value) => Deno.inspect(value, { depth: 20, showHidden: true, getters: true });

async function oauthServer() {
  const server = await ownServer();
  const module = `${server.folder}/validator.so`;
  const source = `${rootPath}/tests/support/oauth_validator.c`;
  await succeed("cc", ["-shared", "-fPIC", "-nostdlib", "-o", module, source]);
  await server.stop();
  Deno.writeTextFileSync(
    `${server.folder}/data/pg_hba.conf`,
    `host all howdah all scram-sha-256
     local all all ${OAUTH}
     hostnossl all tls_only_user all reject
     host all all all ${OAUTH}\n`,
  );
  await server.start(`oauth_validator_libraries=${module}`);
  return server;
}

Deno.test("OAuth: a real server with a validator", { ignore: !canValidate }, async (t) => {
  await using server = await oauthServer();
  await using proxy = startProxy({ target: server.port });
  const trusted = { caCertificates: [Deno.readTextFileSync(`${server.folder}/ca.crt`)] };
  const base = { user: "scram_user", database: "howdah", oauthToken: TOKEN };
  const tcp = { ...base, host: "127.0.0.1", port: proxy.port, tls: trusted };
  const who = async (options) => {
    await using client = new Client(options);
    return await client.queryValue`SELECT system_user`;
  };
  const dials = async (action) => {
    const before = proxy.accepted;
    await action();
    return proxy.accepted - before;
  };
  const oauthToken = () => assert.fail("the token was asked for");

  await t.step("logs in over verified TLS and a socket", async () => {
    for (const mode of ["allow", "prefer", "require", "verify-ca", "verify-full"]) {
      assert.equal(await who({ ...tcp, tls: { ...trusted, mode } }), "oauth:scram_user", mode);
    }
    assert.equal(
      await who({ ...base, host: server.folder, port: server.port }),
      "oauth:scram_user",
    );
    const connectionString = "oauth_issuer=https://issuer.test oauth_client_id=a " +
      "oauth_client_secret=b oauth_scope=c require_auth=oauth";
    assert.equal(await who({ ...tcp, connectionString }), "oauth:scram_user");
  });

  await t.step("a function is asked for each login, and only if the server asks", async () => {
    let calls = 0;
    const counting = () => Promise.resolve(TOKEN).finally(() => calls++);
    await using pool = new Pool({ ...tcp, oauthToken: counting }, 2);
    await pool.initialized();
    assert.equal(calls, 2);
    assert.equal(await who({ ...tcp, ...login, oauthToken }), "scram-sha-256:howdah");
  });

  await t.step("a refusal has the status and the scope, and is not retried", async () => {
    const options = { ...tcp, oauthToken: "hunter2", connection: { attempts: 3 } };
    let error;
    assert.equal(await dials(async () => error = await failure(who(options))), 1);
    assert.ok(error instanceof PostgresError);
    assert.equal(error.code, "28000");
    assert.match(error.message, /status "invalid_token", scope "openid orders".*issuer\.test/);
    assert.doesNotMatch(printed(error), /hunter2/);
  });

  await t.step("a validator that quotes the token does not leak it", async () => {
    const error = await failure(who({ ...tcp, oauthToken: "quote-hunter2" }));
    assert.equal(error.message, 'cannot parse "***"');
    assert.doesNotMatch(printed(error), /hunter2/);
  });

  await t.step("no token is fetched for a route that is not verified", async () => {
    using _ = captureLog();
    const routes = [
      { tls: false },
      { tls: { mode: "prefer" } },
      { tls: { mode: "allow" } },
      ...isOldDeno ? [] : [
        { tls: { mode: "no-verify" } },
        { tls: { mode: "allow" }, user: "tls_only_user" },
      ],
    ];
    for (const route of routes) {
      await assert.rejects(who({ ...tcp, ...route, oauthToken }), {
        name: "ConnectionError",
        message: /only over verified TLS.*sslmode=verify-full/,
      });
    }
  });

  await t.step("requireAuth and channelBinding are kept", async () => {
    await assert.rejects(who({ ...tcp, oauthToken, requireAuth: "!oauth" }), /require_auth.*oauth/);
    await assert.rejects(who({ ...tcp, ...login, requireAuth: "oauth" }), /require_auth.*scram/);
    await assert.rejects(who({ ...tcp, oauthToken, channelBinding: "require" }), /channel_binding/);
  });

  await t.step("fastLogin does not guess SCRAM", async () => {
    assert.equal(await dials(() => who({ ...tcp, connection: { fastLogin: true } })), 1);
  });

  await t.step("a missing token is named", async () => {
    for (const fastLogin of [false, true]) {
      await assert.rejects(
        who({ ...tcp, oauthToken: undefined, password: "secret", connection: { fastLogin } }),
        { name: "ConnectionParamsError", message: /oauthToken is not set/ },
      );
    }
  });

  await t.step("a function's failure is retried, and its bad token is not", async () => {
    let calls = 0;
    const flaky = () => calls++ ? TOKEN : Promise.reject(new Error("the issuer is down"));
    await who({ ...tcp, oauthToken: flaky, connection: { interval: 0 } });
    for (const token of [undefined, { access_token: "hunter2" }, "hunter2\n"]) {
      const error = await failure(who({ ...tcp, oauthToken: () => token }));
      assert.ok(error instanceof ConnectionParamsError);
      assert.doesNotMatch(printed(error), /hunter2/);
    }
  });
});

Deno.test("OAuth: a token must be well formed, and is never printed", () => {
  const options = (oauthToken) => ({ ...login, oauthToken });
  const bad = ["Bearer hunter2", "hunter2\x01host=x", "hunter2\n", "=hunter2", "hunter2é", 7];
  for (const token of [...bad, "hunter2".repeat(10_000)]) {
    assert.throws(() => new Client(options(token)), (error) => {
      assert.match(error.message, /oauthToken/);
      return !printed(error).includes("hunter2");
    });
  }
  const good = options("hunter2-._~+/==");
  for (const value of [new Client(good), new Pool(good), resolveConfig(good)]) {
    assert.doesNotMatch(printed(value), /hunter2/);
  }
});

Deno.test("OAuth: a server that goes astray after the token", async () => {
  const refusal = (text) => auth(11, utf8(text));
  const table = [
    [[refusal('{"status":"bad hunter2"}'), welcome], /status "bad \*\*\*"/],
    [[refusal("hunter2"), notice("E", "FATAL", "28000", "no")], /no status/],
    [[notice("N", "WARNING", "01000", "saw hunter2"), auth(3)], /out of order/],
  ];
  for (const [replies, expected] of table) {
    await using server = startScripted(async (peer) => {
      await peer.opening();
      await peer.send(auth(10, cString("OAUTHBEARER"), 0));
      await peer.next();
      await peer.send(...replies);
    });
    await using socket = socketBefore(server.port);
    using log = captureLog();
    const options = { ...login, host: socket.path, oauthToken: "hunter2" };
    const error = await failure(new Client({ ...options, controls: { debug: true } }).connect());
    assert.ok(error instanceof ConnectionError || error instanceof PostgresError);
    assert.match(error.message, expected);
    assert.doesNotMatch(printed([error, log.lines]), /hunter2/);
  }
});

/** A Unix socket that passes one connection on to a port. */
function socketBefore(port) {
  const folder = tempFolder();
  const path = `${folder.path}/.s.PGSQL.5432`;
  const listener = Deno.listen({ transport: "unix", path });
  const served = (async () => {
    const near = await listener.accept();
    const far = await Deno.connect({ hostname: "127.0.0.1", port });
    await Promise.allSettled([
      near.readable.pipeTo(far.writable),
      far.readable.pipeTo(near.writable),
    ]);
  })();
  return {
    path,
    async [Symbol.asyncDispose]() {
      using _ = folder;
      await served.finally(() => listener.close());
    },
  };
}
