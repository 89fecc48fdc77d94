// Edge runtimes lack parts of the Deno namespace, so each use here may throw.

import { decodeTextFile } from "../../query/text_file.ts";

/** Asks before acting, so that the user is never prompted. */
function isGranted(permission: Deno.PermissionDescriptor): boolean {
  const state = Deno.permissions?.querySync?.(permission).state;
  // A runtime that cannot be asked cannot prompt either.
  return state === undefined || state === "granted";
}

/** Before 2.9, a dial tries one address, and node:tls ignores the options that we need. */
export function isOlderDeno(): boolean {
  const [major, minor] = (Deno.version?.deno ?? "").split(".").map(Number);
  return !(major > 2 || (major === 2 && minor >= 9));
}

/** Asking a name server needs permission for it, and we do not know which it is. */
export function mayResolveNames(): boolean {
  try {
    return isGranted({ name: "net" });
  } catch {
    return false;
  }
}

export function mayDial(address: string, port: number): boolean {
  try {
    const host = address.includes(":") ? `[${address}]` : address;
    return isGranted({ name: "net", host: `${host}:${port}` });
  } catch {
    return false;
  }
}

/** A variable that is empty or not permitted counts as unset. */
export function environmentVariable(variable: string): string | undefined {
  try {
    if (!isGranted({ name: "env", variable })) return undefined;
    return Deno.env.get(variable) || undefined;
  } catch {
    return undefined;
  }
}

/** Where libpq looks for a user's file, which has another name on Windows. */
export function userFile(unixName: string, windowsName: string): string | undefined {
  const onWindows = Deno.build?.os === "windows";
  const folder = environmentVariable(onWindows ? "APPDATA" : "HOME");
  return folder && `${folder}/${onWindows ? `postgresql/${windowsName}` : unixName}`;
}

/** Gives `undefined` if the path is missing or may not be read. */
export function fileInfo(path: string): Deno.FileInfo | undefined {
  try {
    return isGranted({ name: "read", path }) ? Deno.statSync(path) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Reads UTF-8 or UTF-16, with LF line ends, or throws the reason. Bytes that are not valid become
 * U+FFFD, since they do no harm in a comment or in another server's line.
 */
export function readTextFile(path: string): string {
  if (!isGranted({ name: "read", path })) {
    throw new Error("reading it needs --allow-read");
  }
  const { text, flaw } = decodeTextFile(Deno.readFileSync(path));
  if (flaw?.kind === "zero") throw new Error("it is not UTF-8; save it as UTF-8");
  return text;
}
