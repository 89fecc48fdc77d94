type State = "refusing" | "starting" | "open";

/** A loopback port that goes through the states of a booting server, and then leads to a real one. */
export class Gate {
  /** The database's URL, by way of the gate. */
  readonly url: string;
  /** How many connections it has accepted. */
  accepted = 0;
  readonly #target: Deno.ConnectOptions;
  readonly #port = freePort();
  readonly #tasks: Promise<unknown>[] = [];
  #listener: Deno.TcpListener | undefined;
  #isStarting = false;

  constructor(databaseUrl: string, state: State) {
    const url = new URL(databaseUrl);
    this.#target = { hostname: url.hostname, port: Number(url.port || 5432) };
    url.host = `127.0.0.1:${this.#port}`;
    url.search = "sslmode=disable";
    this.url = url.href;
    this.state = state;
  }

  set state(state: State) {
    this.#isStarting = state === "starting";
    if (state === "refusing") {
      this.#listener?.close();
      this.#listener = undefined;
    } else if (!this.#listener) {
      this.#listener = Deno.listen({ hostname: "127.0.0.1", port: this.#port });
      this.#tasks.push(this.#acceptAll(this.#listener));
    }
  }

  async #acceptAll(listener: Deno.TcpListener) {
    for await (const socket of listener) {
      this.accepted++;
      this.#tasks.push(this.#isStarting ? sayStartingUp(socket) : this.#forward(socket));
    }
  }

  async #forward(socket: Deno.TcpConn) {
    const server = await Deno.connect(this.#target);
    await Promise.allSettled([
      socket.readable.pipeTo(server.writable),
      server.readable.pipeTo(socket.writable),
    ]);
  }

  async [Symbol.asyncDispose]() {
    this.state = "refusing";
    await Promise.all(this.#tasks);
  }
}

function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return listener.addr.port;
}

/** Answers a login with the ErrorResponse that PostgreSQL sends during its recovery. */
async function sayStartingUp(socket: Deno.TcpConn) {
  const fields = "SFATAL\0C57P03\0Mthe database system is starting up\0\0";
  const message = new TextEncoder().encode(`E....${fields}`);
  new DataView(message.buffer).setInt32(1, message.length - 1);
  await socket.read(new Uint8Array(1024));
  await socket.write(message);
  socket.close();
}
