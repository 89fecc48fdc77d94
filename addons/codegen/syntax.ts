// The only ways in which text from the database or from a file enters the output.

export function literal(text: string): string {
  return JSON.stringify(text)
    .replace(/[\u2028\u2029]/g, (char) => `\\u${char.charCodeAt(0).toString(16)}`);
}

export function propertyName(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name);
}

/** A JSDoc comment with its line break, or nothing. */
export function docComment(text: string | null | undefined, indent = ""): string {
  if (!text?.trim()) return "";
  const lines = text.trim()
    .replaceAll("*/", "*\\/")
    // The compiler obeys tags such as @ts-expect-error.
    .replace(/(?<!\w)@(?!deprecated\b)/g, "\\@")
    .split(/\r\n|[\n\r\u2028\u2029]/);
  if (lines.length === 1) return `${indent}/** ${lines[0]} */\n`;
  const body = lines.map((line) => `${indent} * ${line}`.trimEnd()).join("\n");
  return `${indent}/**\n${body}\n${indent} */\n`;
}

export interface Member {
  name: string;
  type: string;
  isOptional?: boolean;
  comment?: string | null;
}

export function objectType(members: readonly Member[], indent = ""): string {
  const inner = `${indent}  `;
  const lines = members.map(({ name, type, isOptional, comment }) =>
    `${docComment(comment, inner)}${inner}${propertyName(name)}${isOptional ? "?" : ""}: ${type};\n`
  );
  return `{\n${lines.join("")}${indent}}`;
}

export function interfaceOf(
  name: string,
  members: readonly Member[],
  comment?: string | null,
): string {
  return `${docComment(comment)}export interface ${name} ${objectType(members)}`;
}
