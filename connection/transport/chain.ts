// When Deno's node:tls cannot parse a certificate, it matches issuers by name alone, and calls
// that verified. It does not say when it has done so, so these checks follow each of its own.

import { constants, verify, X509Certificate } from "node:crypto";
import { ecdsaPair, isVersion3, isWeakHash, signatureOf } from "./certificate.ts";

const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
const P521 = { name: "ECDSA", namedCurve: "P-521" };
const P521_BYTES = 66;

// A provider's bundle may hold a hundred CAs.
const parsedAuthorities = new WeakMap<readonly string[], X509Certificate[]>();

/** An error with a code that `TlsFailure` knows. */
function refusal(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/**
 * Throws unless the runtime can parse a certificate. If it cannot parse the server's, it
 * skips the proof that the server holds the key, which no later check can make up for.
 */
export function checkFormat(der: Uint8Array): void {
  if (!isVersion3(der)) throw refusal("CERT_FORMAT", "a certificate is not of version 3");
  try {
    // This does no I/O, and is the way to ask the very parser that the handshake uses.
    Deno.createHttpClient({ caCerts: [new X509Certificate(der).toString()] }).close();
  } catch {
    throw refusal("CERT_FORMAT", "the runtime cannot parse a certificate");
  }
}

/** Throws unless real signatures lead from the first certificate to one of the CAs. */
export async function checkChain(
  chain: readonly Uint8Array[],
  ca: readonly string[],
): Promise<void> {
  checkFormat(chain[0]);
  const [own, ...others] = chain.map((der) => new X509Certificate(der));
  if (ca.length === 0) {
    // Listing the runtime's own CAs needs a permission, and it does not match those by name.
    for (const other of others) if (other.subject !== other.issuer) checkFormat(other.raw);
    return;
  }
  if (!isCurrent(own)) throw refusal("CERT_HAS_EXPIRED", "the certificate is outside its dates");
  const authorities = parseAuthorities(ca);
  if (authorities.some(({ raw }) => raw.equals(own.raw))) return;

  // A server may send spare certificates, in any order. The loop visits what it adds.
  const reached = new Set([own]);
  let obstacle: unknown;
  for (const certificate of reached) {
    for (const authority of authorities) if (await hasSigned(authority, certificate)) return;
    for (const other of others) {
      if (reached.has(other) || !await hasSigned(other, certificate)) continue;
      try {
        checkFormat(other.raw);
        if (other.ca && isCurrent(other)) reached.add(other);
      } catch (error) {
        obstacle = error;
      }
    }
  }
  throw obstacle ?? refusal("CERT_SIGNATURE_FAILURE", "no valid signatures lead to a trusted CA");
}

function parseAuthorities(ca: readonly string[]): X509Certificate[] {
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

function isCurrent({ validFrom, validTo }: X509Certificate): boolean {
  const now = Date.now();
  return Date.parse(validFrom) <= now && now <= Date.parse(validTo);
}

/** X509Certificate's own `verify` lacks RSA-PSS and P-521 on Deno. */
async function hasSigned(issuer: X509Certificate, certificate: X509Certificate): Promise<boolean> {
  if (issuer.subject !== certificate.issuer) return false;
  const { signed, value, hash, isPss } = signatureOf(certificate.raw);
  try {
    const key = issuer.publicKey;
    if (!hash) return key.asymmetricKeyType === "ed25519" && verify(null, signed, key, value);
    if (isWeakHash(hash)) return false;
    // Deno's node:crypto rejects P-521 with SHA-256, which is OpenSSL's default for that curve.
    if (key.asymmetricKeyDetails?.namedCurve === "secp521r1") {
      const spki = key.export({ type: "spki", format: "der" }) as BufferSource;
      return await crypto.subtle.verify(
        { name: "ECDSA", hash },
        await crypto.subtle.importKey("spki", spki, P521, false, ["verify"]),
        ecdsaPair(value, P521_BYTES) as BufferSource,
        signed as BufferSource,
      );
    }
    const bits = Number(hash.slice("SHA-".length));
    const pss = { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: bits / 8 };
    return verify(`sha${bits}`, signed, isPss ? pss : key, value);
  } catch {
    return false;
  }
}
