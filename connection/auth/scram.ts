import { ProtocolViolation } from "../protocol/codes.ts";
import { saslprep } from "./saslprep.ts";

/** More would let a hostile server keep a core busy for long. */
export const MAX_SCRAM_ITERATIONS = 1_000_000;

/**
 * The certificate's hash to bind the login to; `"unoffered"` if we could bind
 * but the server does not, so that it can notice a downgrade; else `"none"`.
 */
export type Binding = Uint8Array | "unoffered" | "none";

const encoder = new TextEncoder();

function toBase64(bytes: Uint8Array): string {
  return btoa(String.fromCharCode(...bytes));
}

function fromBase64(text: string): Uint8Array {
  try {
    return Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
  } catch {
    throw new ProtocolViolation("malformed base64 in a SCRAM message");
  }
}

async function hmac(key: ArrayBuffer, text: string): Promise<ArrayBuffer> {
  const algorithm = { name: "HMAC", hash: "SHA-256" };
  const secret = await crypto.subtle.importKey("raw", key, algorithm, false, ["sign"]);
  return crypto.subtle.sign("HMAC", secret, encoder.encode(text));
}

async function saltPassword(
  password: string,
  salt: Uint8Array,
  iterations: number,
): Promise<ArrayBuffer> {
  const bytes = encoder.encode(await saslprep(password));
  const key = await crypto.subtle.importKey("raw", bytes, "PBKDF2", false, ["deriveBits"]);
  const algorithm = { name: "PBKDF2", hash: "SHA-256", salt: salt as BufferSource, iterations };
  return crypto.subtle.deriveBits(algorithm, key, 256);
}

/** The client's side of one SCRAM-SHA-256 login (RFC 5802 and RFC 7677). */
export class Scram {
  readonly #binding: Binding;
  readonly #nonce: string;
  readonly #firstBare: string;
  #expectedSignature: string | undefined;

  /** PostgreSQL ignores the user named here, and takes the startup packet's. */
  constructor(
    binding: Binding,
    nonce = toBase64(crypto.getRandomValues(new Uint8Array(18))),
    user = "",
  ) {
    this.#binding = binding;
    this.#nonce = nonce;
    this.#firstBare = `n=${user},r=${nonce}`;
  }

  get isBound(): boolean {
    return typeof this.#binding !== "string";
  }

  get #header(): string {
    if (this.isBound) return "p=tls-server-end-point,,";
    return this.#binding === "unoffered" ? "y,," : "n,,";
  }

  firstMessage(): string {
    return this.#header + this.#firstBare;
  }

  /** Answers the server's challenge with proof of the password. */
  async finalMessage(challenge: string, password: string): Promise<string> {
    const match = /^r=([\x21-\x2b\x2d-\x7e]+),s=([^,]+),i=([1-9]\d*)(?:,|$)/.exec(challenge);
    if (!match) throw new ProtocolViolation("a malformed SCRAM challenge");
    const [, nonce, salt, iterations] = match;
    if (!nonce.startsWith(this.#nonce) || nonce === this.#nonce) {
      throw new ProtocolViolation("a SCRAM nonce that does not extend ours");
    }
    if (+iterations > MAX_SCRAM_ITERATIONS) {
      throw new ProtocolViolation(
        `a SCRAM iteration count above the limit of ${MAX_SCRAM_ITERATIONS}`,
      );
    }

    const hash = typeof this.#binding === "string" ? [] : this.#binding;
    const channel = toBase64(new Uint8Array([...encoder.encode(this.#header), ...hash]));
    const unproved = `c=${channel},r=${nonce}`;
    const transcript = `${this.#firstBare},${challenge},${unproved}`;
    const salted = await saltPassword(password, fromBase64(salt), +iterations);
    const [clientKey, serverKey] = await Promise.all([
      hmac(salted, "Client Key"),
      hmac(salted, "Server Key"),
    ]);
    const [clientSignature, serverSignature] = await Promise.all([
      crypto.subtle.digest("SHA-256", clientKey).then((stored) => hmac(stored, transcript)),
      hmac(serverKey, transcript),
    ]);
    const mask = new Uint8Array(clientSignature);
    const proof = new Uint8Array(clientKey).map((byte, i) => byte ^ mask[i]);
    this.#expectedSignature = toBase64(new Uint8Array(serverSignature));
    return `${unproved},p=${toBase64(proof)}`;
  }

  /** Throws unless the server's last message proves that it knows the password. */
  verify(outcome: string): void {
    const signature = /^v=([^,]+)/.exec(outcome)?.[1];
    if (signature === undefined || signature !== this.#expectedSignature) {
      throw new ProtocolViolation("a SCRAM signature that does not match the password");
    }
  }
}
