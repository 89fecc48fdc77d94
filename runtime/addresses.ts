import { isGranted, mayDial } from "./system.ts";

const NUMERIC = /^[\d.]+$|:/;
const WRONG_ADDRESS = /^(ConnectionRefused|AddrNotAvailable|NetworkUnreachable)$/;
const WRONG_ADDRESS_TEXT = /unreachable|no route|family not supported/i;

/** For a runtime that tries only a name's first address: tries each, after that gave `error`. */
export async function dialOtherAddresses<T>(
  name: string,
  port: number,
  error: Error,
  signal: AbortSignal,
  dial: (address: string) => Promise<T>,
): Promise<T> {
  const isWrongAddress = WRONG_ADDRESS.test(error.name) || WRONG_ADDRESS_TEXT.test(error.message);
  if (NUMERIC.test(name) || !isWrongAddress) throw error;
  for (const address of await addressesOf(name, signal)) {
    if (signal.aborted || !mayDial(address, port)) continue;
    const opened = await dial(address).catch(() => undefined);
    if (opened) return opened;
  }
  throw error;
}

async function addressesOf(name: string, signal: AbortSignal): Promise<string[]> {
  if (name.toLowerCase() === "localhost") return ["127.0.0.1", "::1"];
  // Asking a name server needs permission for it, and we do not know which it is.
  if (!isGranted({ name: "net" })) return [];
  const answers = await Promise.allSettled(
    (["A", "AAAA"] as const).map(async (type) => await Deno.resolveDns(name, type, { signal })),
  );
  return answers.flatMap((answer) => answer.status === "fulfilled" ? answer.value : []);
}
