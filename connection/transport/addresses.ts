import { mayDial, mayResolveNames } from "../config/host_system.ts";

const NUMERIC = /^[\d.]+$|:/;
const WRONG_ADDRESS = /^(ConnectionRefused|AddrNotAvailable|NetworkUnreachable)$/;
const WRONG_ADDRESS_TEXT = /unreachable|no route|family not supported/i;

/** Dials a name, and then each of its addresses, for a runtime that tries only the first. */
export async function dialEachAddress<T>(
  name: string,
  port: number,
  signal: AbortSignal,
  dial: (address: string) => Promise<T>,
): Promise<T> {
  try {
    return await dial(name);
  } catch (error) {
    const { name: kind, message } = error as Error;
    if (NUMERIC.test(name) || !(WRONG_ADDRESS.test(kind) || WRONG_ADDRESS_TEXT.test(message))) {
      throw error;
    }
    for (const address of await addressesOf(name, signal)) {
      if (signal.aborted || !mayDial(address, port)) continue;
      const opened = await dial(address).catch(() => undefined);
      if (opened) return opened;
    }
    throw error;
  }
}

async function addressesOf(name: string, signal: AbortSignal): Promise<string[]> {
  if (name.toLowerCase() === "localhost") return ["127.0.0.1", "::1"];
  if (!mayResolveNames()) return [];
  const answers = await Promise.allSettled(
    (["A", "AAAA"] as const).map(async (type) => await Deno.resolveDns(name, type, { signal })),
  );
  return answers.flatMap((answer) => answer.status === "fulfilled" ? answer.value : []);
}
