import { isWeakHash, signatureOf } from "../../runtime/certificate.ts";

/**
 * The `tls-server-end-point` data of a certificate, or `undefined` if its
 * signature has no hash to bind with, as with Ed25519.
 */
export async function endPointHash(certificate: Uint8Array): Promise<Uint8Array | undefined> {
  const { hash } = signatureOf(certificate);
  if (!hash) return undefined;
  // RFC 5929 replaces MD5 and SHA-1 with SHA-256.
  const digest = isWeakHash(hash) ? "SHA-256" : hash;
  return new Uint8Array(await crypto.subtle.digest(digest, certificate as BufferSource));
}
