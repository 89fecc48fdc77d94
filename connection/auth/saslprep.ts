/**
 * Normalises a password as PostgreSQL does: by SASLprep (RFC 4013) where that
 * allows it, and else not at all.
 */
export async function saslprep(password: string): Promise<string> {
  if (!/[\u0080-\uffff]/.test(password)) return password;
  const tables = await import("./stringprep_tables.ts");
  const characters = [...password]
    .map((char) => tables.NON_ASCII_SPACE.test(char) ? " " : char)
    .filter((char) => !tables.MAPPED_TO_NOTHING.test(char));
  // The server checks before it normalises, though the RFC says after.
  const mapped = characters.join("");
  if (mapped === "" || tables.PROHIBITED.test(mapped)) return password;
  if (tables.RIGHT_TO_LEFT.test(mapped)) {
    const ends = [characters[0], characters[characters.length - 1]];
    const mixesDirections = tables.LEFT_TO_RIGHT.test(mapped) ||
      !ends.every((char) => tables.RIGHT_TO_LEFT.test(char));
    if (mixesDirections) return password;
  }
  return mapped.normalize("NFKC");
}
