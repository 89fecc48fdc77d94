import { scan } from "./lexer.ts";
import { TextMemo } from "./text_memo.ts";

interface Rewritten {
  text: string;
  /** Lower-cased, in the order of their numbers. */
  names: string[];
}

const rewritten = new TextMemo<Rewritten>();

/** Turns `$name` placeholders and a record into `$1` and an array. */
export function bindNames(
  text: string,
  record: Record<string, unknown>,
): { text: string; args: unknown[] } {
  const keys = new Map<string, string>();
  for (const key of Object.keys(record)) {
    const twin = keys.get(key.toLowerCase());
    if (twin !== undefined) {
      throw new Error(
        `Cannot bind the arguments: "${twin}" and "${key}" differ only in case`,
      );
    }
    keys.set(key.toLowerCase(), key);
  }
  const positional = rewritten.get(text) ?? rewritten.add(text, rewrite(text));
  const args = positional.names.map((name) => {
    const key = keys.get(name);
    if (key === undefined) {
      throw new Error(`Cannot bind the arguments: no value is given for $${name}`);
    }
    return record[key];
  });
  return { text: positional.text, args };
}

function rewrite(source: string): Rewritten {
  const numbers = new Map<string, number>();
  let text = "";
  let copied = 0;
  scan(source, (kind, start, end) => {
    if (kind !== "placeholder") return;
    const name = source.slice(start + 1, end).toLowerCase();
    if (!numbers.has(name)) numbers.set(name, numbers.size + 1);
    text += `${source.slice(copied, start)}$${numbers.get(name)}`;
    copied = end;
  });
  return { text: text + source.slice(copied), names: [...numbers.keys()] };
}
