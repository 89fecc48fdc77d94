import { checkText, invalid } from "./checks.ts";

const SETTING_NAME = /^[\w.$-]+$/;
// Hosted proxies route by these, and remove them before the server sees them.
const ROUTING_WORD = /^(endpoint|project|reference)=/;

/** Checks the `options` setting, and gives it as the startup packet takes it. */
export function formatServerOptions(
  options: string | Record<string, string> | undefined,
): string {
  if (options === undefined) return "";
  if (typeof options === "string") return checkOptionWords(options);
  return Object.entries(options).map(([key, value]) => {
    if (!SETTING_NAME.test(key)) throw invalid("options", "a key is not a setting's name");
    checkText(`options.${key}`, String(value));
    return `-c ${key}=${String(value).replace(/[\\ \t\n\r\f\v]/g, "\\$&")}`;
  }).join(" ");
}

function checkOptionWords(text: string): string {
  checkText("options", text);
  const words = text.match(/(?:\\.|\S)+/gs) ?? [];
  for (let i = 0; i < words.length; i++) {
    if (ROUTING_WORD.test(words[i])) continue;
    const pair = words[i] === "-c" ? words[++i] : /^-[c-](.*)/s.exec(words[i])?.[1];
    if (!pair?.includes("=") || !SETTING_NAME.test(pair.split("=", 1)[0])) {
      throw invalid("options", "write each one as -c key=value or --key=value");
    }
  }
  return words.join(" ");
}
