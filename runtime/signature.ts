// Uses Web Crypto, because Deno's node:crypto rejects some good RSA-PSS and P-521 signatures.

import { type Certificate, ecdsaPair, isWeakHash, signatureOf } from "./certificate.ts";

const CURVES: Record<string, [name: string, bytes: number]> = {
  prime256v1: ["P-256", 32],
  secp384r1: ["P-384", 48],
  secp521r1: ["P-521", 66],
};

/** Whether a certificate bears the issuer's name, and a sound signature by its key. */
export async function hasSigned(issuer: Certificate, certificate: Certificate): Promise<boolean> {
  if (issuer.subject !== certificate.issuer) return false;
  // A key or a signature of an unknown kind proves nothing.
  return await verifySignature(issuer, certificate).catch(() => false);
}

async function verifySignature({ publicKey }: Certificate, { raw }: Certificate): Promise<boolean> {
  const { signed, value, hash = "", isPss } = signatureOf(raw);
  if (isWeakHash(hash)) return false;
  let algorithm: { name: string; namedCurve?: string; hash?: string; saltLength?: number };
  let signature = value;
  if (publicKey.asymmetricKeyType === "ed25519") {
    algorithm = { name: "Ed25519" };
  } else if (publicKey.asymmetricKeyType === "ec") {
    const [namedCurve, bytes] = CURVES[publicKey.asymmetricKeyDetails?.namedCurve ?? ""];
    algorithm = { name: "ECDSA", namedCurve, hash };
    signature = ecdsaPair(value, bytes);
  } else {
    const saltLength = Number(hash.slice("SHA-".length)) / 8;
    algorithm = { name: isPss ? "RSA-PSS" : "RSASSA-PKCS1-v1_5", hash, saltLength };
  }
  const spki = publicKey.export({ type: "spki", format: "der" }) as BufferSource;
  const key = await crypto.subtle.importKey("spki", spki, algorithm, false, ["verify"]);
  return crypto.subtle.verify(algorithm, key, signature as BufferSource, signed as BufferSource);
}
