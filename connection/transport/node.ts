import {
  loadNodeModule,
  type PeerCertificate,
  type Socket,
  type TlsSocket,
} from "../node_builtins.ts";
import type { Certificate } from "./certificate.ts";
import { checkChain, checkFormat } from "./chain.ts";
import {
  ALPN_PROTOCOL,
  checkAlpn,
  type Handshake,
  type Peer,
  type TcpTransport,
} from "./transport.ts";

const { X509Certificate } = await loadNodeModule("crypto");
const { connect, isIP } = await loadNodeModule("net");
const { checkServerIdentity, connect: connectTls } = await loadNodeModule("tls");

// Node has no way to leave the idle time to the system, as Deno does.
const KEEP_ALIVE_IDLE_MS = 60_000;
// Bounds the signatures that a server can make us check.
const MAX_CHAIN_LENGTH = 16;

/** Node's sockets, for the kinds of TLS that Deno's own cannot do. */
class NodeTransport implements TcpTransport {
  certificate: Uint8Array | undefined;
  #socket: Socket;
  readonly #tcp: Socket;
  #chunks: Uint8Array[] = [];
  #ended = false;
  #error: Error | undefined;
  #wake: (() => void) | undefined;
  #failWrite: ((error: Error) => void) | undefined;

  constructor(socket: Socket) {
    this.#socket = this.#tcp = socket;
    this.#listen(socket);
  }

  get peer(): Peer | undefined {
    const { remoteAddress: hostname, remotePort: port } = this.#tcp;
    return hostname && port ? { hostname, port } : undefined;
  }

  #listen(socket: Socket): void {
    socket.on("data", (chunk: Uint8Array) => {
      this.#chunks.push(chunk);
      // Nobody is reading, so let the kernel hold the server back.
      if (!this.#wake) socket.pause();
      this.#notify();
    });
    socket.on("error", (error: Error) => {
      this.#error ??= error;
      this.#notify();
    });
    socket.on("close", () => this.#end());
  }

  #end(): void {
    this.#ended = true;
    this.#failWrite?.(this.#error ?? new Error("the socket was closed"));
    this.#notify();
  }

  #notify(): void {
    const wake = this.#wake;
    this.#wake = undefined;
    wake?.();
  }

  /** Waits for an event, or throws whatever ends the socket first. */
  async until(event: string): Promise<void> {
    let happened = false;
    this.#socket.once(event, () => {
      happened = true;
      this.#notify();
    });
    while (!happened) {
      if (this.#error) throw this.#error;
      if (this.#ended) throw new Error("the socket was closed");
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#chunks.length === 0) {
      if (this.#error) throw this.#error;
      if (this.#ended) return null;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        this.#socket.resume();
      });
    }
    const chunk = this.#chunks[0];
    const count = Math.min(chunk.length, buffer.length);
    buffer.set(chunk.subarray(0, count));
    if (count === chunk.length) this.#chunks.shift();
    else this.#chunks[0] = chunk.subarray(count);
    return count;
  }

  write(bytes: Uint8Array): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#failWrite = reject;
      this.#socket.write(bytes, (error) => error ? reject(error) : resolve(bytes.length));
    });
  }

  holdProcess(hold: boolean): void {
    if (hold) this.#socket.ref();
    else this.#socket.unref();
  }

  close(): void {
    this.#socket.destroy();
    this.#tcp.destroy();
    // The socket's own "close" event may come too late: it does not hold the process.
    this.#end();
  }

  async startTls(handshake: Handshake): Promise<void> {
    const { serverName, verify, ca, identity } = handshake;
    if (this.#chunks.length > 0) throw new Error("the server sent bytes before the handshake");
    this.#tcp.removeAllListeners("data").removeAllListeners("close");
    const socket = connectTls({
      socket: this.#tcp,
      host: serverName,
      servername: isIP(serverName) ? undefined : serverName,
      ca: ca.length > 0 ? [...ca] : undefined,
      ...identity,
      ALPNProtocols: [ALPN_PROTOCOL],
      rejectUnauthorized: verify !== "nothing",
      // The name is checked below, so that a bad chain is the first thing reported.
      checkServerIdentity: () => undefined,
    });
    this.#socket = socket;
    this.#listen(socket);
    await this.until("secureConnect");
    checkAlpn(handshake, socket.alpnProtocol);
    const certificate = socket.getPeerCertificate();
    if (verify !== "nothing") await checkChain(peerChain(socket), ca, parse);
    else if (handshake.needsKeyProof) checkFormat(parse(certificate.raw));
    const wrongName = verify === "full" && checkName(serverName, certificate);
    if (wrongName) throw wrongName;
    this.certificate = certificate.raw;
  }
}

function checkName(name: string, certificate: PeerCertificate): Error | undefined {
  // Node falls back on the common name only for a host's name. libpq does for an address too.
  if (!certificate.subjectaltname && certificate.subject?.CN === name) return undefined;
  return checkServerIdentity(name, certificate);
}

function parse(source: string | Uint8Array): Certificate {
  return new X509Certificate(source);
}

/** The server's certificate, and then the others that came with it. */
function peerChain(socket: TlsSocket): Uint8Array[] {
  const chain: Uint8Array[] = [];
  let link: PeerCertificate | undefined = socket.getPeerCertificate(true);
  while (link?.raw && chain.length < MAX_CHAIN_LENGTH) {
    chain.push(link.raw);
    if (link.issuerCertificate === link) break;
    link = link.issuerCertificate;
  }
  return chain;
}

export async function connectTcp(
  host: string,
  port: number,
  keepAlive: boolean,
  signal: AbortSignal,
): Promise<TcpTransport> {
  const socket = connect({ host, port });
  const transport = new NodeTransport(socket);
  const close = (): void => transport.close();
  signal.addEventListener("abort", close);
  try {
    await transport.until("connect");
  } finally {
    signal.removeEventListener("abort", close);
  }
  socket.setNoDelay(true);
  socket.setKeepAlive(keepAlive, KEEP_ALIVE_IDLE_MS);
  return transport;
}
