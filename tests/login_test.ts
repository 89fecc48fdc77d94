import assert from "node:assert/strict";
import { Scram } from "../connection/auth/scram.ts";
import { Client, ConnectionError, ConnectionParamsError, PostgresError } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import { auth, cString, notice, ready, startScripted, utf8, welcome } from "./support/scripted.ts";
import {
  admin,
  failure,
  login,
  newClient,
  plain,
  port,
  secure,
  socketFolder,
  temporary,
} from "./support/server.ts";

for (const user of ["trust_user", "cleartext_user", "md5_user", "scram_user"]) {
  Deno.test(`login: ${user}, in plain text and over TLS`, async () => {
    for (const [options, tls] of [[plain, false], [secure, true]]) {
      await using client = new Client({ ...options, user });
      const { rows: [[name, pid]] } = await client
        .queryArray`SELECT current_user, pg_backend_pid()`;
      assert.equal(name, user);
      assert.deepEqual(client.session, { current_transaction: null, pid, tls, transport: "tcp" });
    }
  });
}

Deno.test("login: a refusal is a PostgresError, and is not retried", async () => {
  await using proxy = startProxy();
  const cases = [
    [{ user: "cleartext_user", password: "wrong" }, "28P01"],
    [{ user: "md5_user", password: "wrong" }, "28P01"],
    [{ password: "wrong" }, "28P01"],
    [{ database: "absent" }, "3D000"],
  ];
  for (const [options, code] of cases) {
    const client = newClient({ ...options, port: proxy.port, connection: { attempts: 3 } });
    await assert.rejects(client.connect(), (e) => e instanceof PostgresError && e.code === code);
    assert.equal(client.connected, false);
  }
  assert.equal(proxy.accepted, cases.length);
});

Deno.test("login: a missing password is named", async () => {
  const error = await failure(newClient({ password: undefined }).connect());
  assert.ok(error instanceof ConnectionParamsError);
  assert.match(error.message, /password/);
});

Deno.test("login: passwords are normalised as the server does it", async () => {
  await using role = await temporary("ROLE", "LOGIN");
  const passwords = [
    "with space",
    "cafe\u0301",
    "no\u00a0break",
    "soft\u00adhyphen\u2168",
    "\u00ad",
    "unassigned 😀\u00a0",
    "control\u0007\u00a0",
    "\u05d0mixed\u00a0",
    "\u05d0\u00a0\u05d1",
  ];
  for (const password of passwords) {
    await admin(`ALTER ROLE ${role} PASSWORD '${password}'`);
    await using client = newClient({ user: role.name, password });
    assert.equal(await client.queryValue`SELECT current_user`, role.name, password);
  }
});

Deno.test("login: SCRAM gives the messages of RFC 7677's example", async () => {
  const nonce = "rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0";
  const scram = new Scram("none", "rOprNGfwEbeRWgbNEkqO", "user");
  assert.equal(
    await scram.finalMessage(`r=${nonce},s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096`, "pencil"),
    `c=biws,r=${nonce},p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=`,
  );
  scram.verify("v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=");
});

function scramServer(challenge, ending) {
  return startScripted(async (peer) => {
    await peer.opening();
    await peer.send(auth(10, cString("SCRAM-SHA-256"), 0));
    const nonce = (await peer.next()).split("r=")[1];
    await peer.send(auth(11, utf8(challenge(nonce))));
    await peer.next();
    await peer.send(ending);
  });
}

const fair = (nonce) => `r=${nonce}x,s=c2FsdA==,i=16`;
for (
  const [name, challenge, ending, expected] of [
    ["skips its last message", fair, welcome, /without finishing SCRAM/],
    ["skips straight to ready", fair, ready, /before the login was complete/],
    ["signs wrongly", fair, [...auth(12, utf8("v=AAAA")), ...welcome], /signature/],
    ["asks again in clear", fair, auth(3), /out of order/],
    ["drops our nonce", () => "r=other,s=c2FsdA==,i=16", welcome, /nonce/],
    [
      "wants a huge iteration count",
      (n) => `r=${n}x,s=c2FsdA==,i=2000000000`,
      welcome,
      /iteration/,
    ],
  ]
) {
  Deno.test(`login: a SCRAM server that ${name} is refused`, async () => {
    await using server = scramServer(challenge, ending);
    const error = await failure(newClient({ port: server.port }).connect());
    assert.ok(error instanceof ConnectionError);
    assert.match(error.message, expected);
    assert.ok(server.received.every(({ text }) => !text.includes("secret")));
  });
}

Deno.test("login: an unsupported method is named", async () => {
  const requests = [[auth(7), /GSSAPI/], [auth(9), /SSPI/], [
    auth(10, cString("EXTERNAL"), 0),
    /EXTERNAL/,
  ]];
  for (const [request, name] of requests) {
    await using server = startScripted((peer) => peer.opening().then(() => peer.send(request)));
    await assert.rejects(newClient({ port: server.port }).connect(), name);
  }
});

Deno.test("login: a warning before the server is ready does no harm", async () => {
  await using server = startScripted(async (peer) => {
    await peer.opening();
    await peer.send(
      notice("N", "WARNING", "01000", "early"),
      auth(0),
      notice("N", "WARNING", "01000", "late"),
      ready,
    );
  });
  const notices = [];
  await using client = newClient({
    port: server.port,
    controls: { onNotice: (n) => notices.push(n.message) },
  });
  await client.connect();
  assert.deepEqual(notices, ["early", "late"]);
});

Deno.test(
  "login: a Unix socket, by its folder or its file",
  { ignore: !socketFolder },
  async () => {
    const file = `${socketFolder}/.s.PGSQL.${port}`;
    for (
      const options of [
        { ...login, hostname: socketFolder, port },
        { ...login, hostname: file, host_type: "socket" },
        `postgres://howdah@${encodeURIComponent(socketFolder)}:${port}/howdah`,
        `postgres:///howdah?user=howdah&host=${socketFolder}&port=${port}`,
      ]
    ) {
      await using client = new Client(options);
      assert.equal(await client.queryValue`SELECT inet_server_addr()`, null);
      assert.equal(client.session.transport, "socket");
      assert.equal(client.session.tls, undefined);
    }
    // The program lies in /tmp/<folder>/, and runs somewhere else.
    const options = { ...login, hostname: `../..${socketFolder}`, host_type: "socket", port };
    const { stdout } = await runProgram(
      `console.log(await new howdah.Client(${JSON.stringify(options)}).queryValue("SELECT 1"))`,
      { flags: ["--allow-all"], cwd: "/usr/share/doc/.." },
    );
    assert.equal(stdout, "1\n");
  },
);

Deno.test("login: the application name and server options arrive as given", async () => {
  await using unnamed = newClient();
  assert.equal(await unnamed.queryValue`SHOW application_name`, "howdah");
  const odd = String.raw`a b\c -c x.y=z`;
  await using record = newClient({ applicationName: "mine", options: { "my.odd": odd } });
  assert.equal(await record.queryValue`SHOW application_name`, "mine");
  assert.equal(await record.queryValue`SHOW my.odd`, odd);
  await using text = newClient({ options: String.raw`-c search_path=a,\ b --work_mem=7MB` });
  assert.equal(await text.queryValue`SHOW search_path`, "a, b");
  assert.equal(await text.queryValue`SHOW work_mem`, "7MB");
});
