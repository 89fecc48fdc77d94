/** Quotes a name, for use as an identifier. */
export function escapeIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Quotes a string as a literal, under either `standard_conforming_strings`. */
export function escapeLiteral(text: string): string {
  // As in pg.
  if (typeof text !== "string") return "''";
  const quoted = `'${text.replace(/['\\]/g, "$&$&")}'`;
  return text.includes("\\") ? ` E${quoted}` : quoted;
}
