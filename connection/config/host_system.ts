// Edge runtimes lack parts of the Deno namespace, so each use here may throw.

/** Asks before acting, so that the user is never prompted. */
function isGranted(permission: Deno.PermissionDescriptor): boolean {
  const state = Deno.permissions?.querySync?.(permission).state;
  // A runtime that cannot be asked cannot prompt either.
  return state === undefined || state === "granted";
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

/** Reads UTF-8, or UTF-16 with its mark. Throws the reason if it cannot. */
export function readTextFile(path: string): string {
  if (!isGranted({ name: "read", path })) {
    throw new Error("reading it needs --allow-read");
  }
  const bytes = Deno.readFileSync(path);
  const mark = bytes[0] << 8 | bytes[1];
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes("\0")) throw new Error("it is not UTF-8; save it as UTF-8");
  return text;
}
