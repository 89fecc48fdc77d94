import { loadNodeModule } from "../../runtime/node_builtins.ts";

/** The answer to an MD5 challenge. Web Crypto has no MD5, so Node's is loaded. */
export async function md5Response(
  user: string,
  password: string,
  salt: Uint8Array,
): Promise<string> {
  const { createHash } = await loadNodeModule("crypto");
  const stored = createHash("md5").update(password + user).digest("hex");
  return `md5${createHash("md5").update(stored).update(salt).digest("hex")}`;
}
