/** Hashes by the hex of a signature's or a digest's object identifier. */
const HASHES: Record<string, string> = {
  // RFC 5929 replaces MD5 and SHA-1 with SHA-256.
  "2a864886f70d010104": "SHA-256", // RSA with MD5
  "2a864886f70d010105": "SHA-256", // RSA with SHA-1
  "2a864886f70d01010b": "SHA-256",
  "2a864886f70d01010c": "SHA-384",
  "2a864886f70d01010d": "SHA-512",
  "2a8648ce3d0401": "SHA-256", // ECDSA with SHA-1
  "2a8648ce3d040302": "SHA-256",
  "2a8648ce3d040303": "SHA-384",
  "2a8648ce3d040304": "SHA-512",
  "608648016503040201": "SHA-256", // The digests that RSA-PSS names.
  "608648016503040202": "SHA-384",
  "608648016503040203": "SHA-512",
};
const RSA_PSS = "2a864886f70d01010a";

/** Splits DER into the contents of its first element and what follows that. */
function split(der: Uint8Array): [contents: Uint8Array, rest: Uint8Array] {
  const lengthBytes = der[1] & 0x80 ? der[1] & 0x7f : 0;
  const start = 2 + lengthBytes;
  const length = lengthBytes
    ? der.subarray(2, start).reduce((sum, byte) => sum * 256 + byte, 0)
    : der[1];
  return [der.subarray(start, start + length), der.subarray(start + length)];
}

function contents(der: Uint8Array): Uint8Array {
  return split(der)[0];
}

function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * The `tls-server-end-point` data of a certificate, or `undefined` if its
 * signature has no hash to bind with, as with Ed25519.
 */
export async function endPointHash(certificate: Uint8Array): Promise<Uint8Array | undefined> {
  const [, afterBody] = split(contents(certificate));
  const [algorithm, parameters] = split(contents(afterBody));
  const identifier = hex(algorithm) === RSA_PSS
    ? contents(contents(contents(contents(parameters))))
    : algorithm;
  const hash = HASHES[hex(identifier)];
  if (!hash) return undefined;
  return new Uint8Array(await crypto.subtle.digest(hash, certificate as BufferSource));
}
