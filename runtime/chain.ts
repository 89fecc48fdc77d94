// When Deno's node:tls cannot parse a certificate, it matches issuers by name alone, and calls
// that verified. It does not say when it has done so, so these checks follow each of its own.

import { type Certificate, isVersion3 } from "./certificate.ts";
import { nodeModule, type PeerCertificate, type TlsSocket } from "./node_builtins.ts";
import { hasSigned } from "./signature.ts";
import type { Handshake } from "./transport.ts";

const { X509Certificate } = nodeModule("crypto");

const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
// Bounds the signatures that a server can make us check.
const MAX_CHAIN_LENGTH = 16;

// A provider's bundle may hold a hundred CAs.
const parsedAuthorities = new WeakMap<readonly string[], Certificate[]>();

/** Throws unless the handshake has proved all that it was asked to. */
export async function checkPeer(socket: TlsSocket, handshake: Handshake): Promise<void> {
  if (handshake.verify !== "nothing") await checkChain(peerChain(socket), handshake.ca);
  else if (handshake.needsKeyProof) {
    checkFormat(new X509Certificate(socket.getPeerCertificate().raw));
  }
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

/** An error with a code that `TlsFailure` knows. */
function refusal(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/**
 * Throws unless the runtime can parse a certificate. If it cannot parse the server's, it
 * skips the proof that the server holds the key, which no later check can make up for.
 */
function checkFormat(certificate: Certificate): void {
  if (!isVersion3(certificate.raw)) {
    throw refusal("CERT_FORMAT", "a certificate is not of version 3");
  }
  try {
    // This does no I/O, and is the way to ask the very parser that the handshake uses.
    Deno.createHttpClient({ caCerts: [certificate.toString()] }).close();
  } catch {
    throw refusal("CERT_FORMAT", "the runtime cannot parse a certificate");
  }
}

/** Throws unless real signatures lead from the first certificate to one of the CAs. */
async function checkChain(
  chain: readonly Uint8Array[],
  ca: readonly string[],
): Promise<void> {
  const [own, ...others] = chain.map((der) => new X509Certificate(der));
  checkFormat(own);
  if (ca.length === 0) {
    // Listing the runtime's own CAs needs a permission, and it does not match those by name.
    for (const other of others) if (other.subject !== other.issuer) checkFormat(other);
    return;
  }
  if (!isCurrent(own)) throw refusal("CERT_HAS_EXPIRED", "the certificate is outside its dates");
  const authorities = parseAuthorities(ca);
  if (authorities.some(({ fingerprint256 }) => fingerprint256 === own.fingerprint256)) return;

  // A server may send spare certificates, in any order. The loop visits what it adds.
  const reached = new Set([own]);
  let obstacle: unknown;
  for (const certificate of reached) {
    for (const authority of authorities) if (await hasSigned(authority, certificate)) return;
    for (const other of others) {
      if (reached.has(other) || !await hasSigned(other, certificate)) continue;
      try {
        checkFormat(other);
        if (other.ca && isCurrent(other)) reached.add(other);
      } catch (error) {
        obstacle = error;
      }
    }
  }
  throw obstacle ?? refusal("CERT_SIGNATURE_FAILURE", "no valid signatures lead to a trusted CA");
}

function parseAuthorities(ca: readonly string[]): Certificate[] {
  let authorities = parsedAuthorities.get(ca);
  if (!authorities) {
    authorities = (ca.join("\n").match(PEM) ?? []).flatMap((pem) => {
      try {
        return [new X509Certificate(pem)];
      } catch {
        // The runtime, too, passes over a broken entry in a bundle.
        return [];
      }
    });
    parsedAuthorities.set(ca, authorities);
  }
  return authorities;
}

function isCurrent({ validFrom, validTo }: Certificate): boolean {
  const now = Date.now();
  return Date.parse(validFrom) <= now && now <= Date.parse(validTo);
}
