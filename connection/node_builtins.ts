// The parts of Node's modules that we use. `deno check` of a program that names one of them, even in
// a dynamic import, wants @types/node beside a package.json. So their names are put together here.

import type { Certificate } from "./transport/certificate.ts";

export interface Socket {
  readonly remoteAddress?: string;
  readonly remotePort?: number;
  on(event: "data", listener: (chunk: Uint8Array) => void): this;
  on(event: "error", listener: (error: Error) => void): this;
  on(event: "close", listener: () => void): this;
  once(event: string, listener: () => void): this;
  removeAllListeners(event: string): this;
  write(bytes: Uint8Array, done: (error?: Error | null) => void): void;
  pause(): void;
  resume(): void;
  ref(): void;
  unref(): void;
  destroy(): void;
  setNoDelay(on: boolean): void;
  setKeepAlive(on: boolean, idle: number): void;
}

export interface PeerCertificate {
  readonly raw: Uint8Array;
  readonly subject?: { readonly CN?: string | string[] };
  readonly subjectaltname?: string;
  readonly issuerCertificate?: PeerCertificate;
}

export interface TlsSocket extends Socket {
  readonly alpnProtocol: unknown;
  getPeerCertificate(withChain?: boolean): PeerCertificate;
}

interface Hash {
  update(data: string | Uint8Array): Hash;
  digest(encoding: "hex"): string;
}

interface Modules {
  crypto: {
    createHash(algorithm: string): Hash;
    X509Certificate: new (source: string | Uint8Array) => Certificate;
  };
  net: {
    connect(options: { host: string; port: number }): Socket;
    isIP(name: string): number;
  };
  tls: {
    connect(options: Record<string, unknown>): TlsSocket;
    checkServerIdentity(name: string, certificate: PeerCertificate): Error | undefined;
  };
}

export function loadNodeModule<Name extends keyof Modules>(name: Name): Promise<Modules[Name]> {
  return import(`node:${name}`);
}
