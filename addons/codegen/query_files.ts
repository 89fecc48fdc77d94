/** Gives the .sql files in and below a folder, as sorted paths from it. */
export async function listQueryFiles(folder: string): Promise<string[]> {
  const paths: string[] = [];
  for await (const { name, isDirectory } of Deno.readDir(folder)) {
    if (name.startsWith(".")) continue;
    if (isDirectory) {
      for (const path of await listQueryFiles(`${folder}/${name}`)) paths.push(`${name}/${path}`);
    } else if (/\.sql$/i.test(name)) paths.push(name);
  }
  return paths.sort();
}

/** Gives the same text however an editor saved it, or refuses to guess. */
export function decodeQueryFile(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  const decode = (fatal: boolean) =>
    new TextDecoder(encoding, { fatal }).decode(bytes).replace(/\r\n?/g, "\n");
  const refuse = (text: string, char: string) => {
    const line = text.slice(0, text.indexOf(char)).split("\n").length;
    return new Error(
      `line ${line} is not ${encoding}, so the file's encoding is ambiguous; save it as UTF-8`,
    );
  };
  let text: string;
  try {
    text = decode(true);
  } catch {
    throw refuse(decode(false), "\ufffd");
  }
  if (text.includes("\0")) throw refuse(text, "\0");
  // A tool that adds a byte-order mark may not notice the one that is there.
  return text.replace(/^\ufeff+/, "");
}

/** SQL starts with an ASCII character, whose zero byte shows UTF-16 even without a mark. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe || second === 0) return "UTF-16LE";
  if (first === 0xfe && second === 0xff || first === 0) return "UTF-16BE";
  return "UTF-8";
}
