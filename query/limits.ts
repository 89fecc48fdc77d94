/** The protocol counts a statement's parameters in 16 bits. */
export const MAX_ARGUMENTS = 65_535;

/** The server drops a connection that sends it a longer message. */
export const MAX_MESSAGE_BYTES = 2 ** 30 - 2;

/** PostgreSQL's own limit on the dimensions of an array. */
export const MAX_ARRAY_DEPTH = 6;

/** The server silently cuts a longer identifier. */
export const MAX_IDENTIFIER_BYTES = 63;

/** The length of `text` in UTF-8, without encoding it. */
export function utf8Length(text: string): number {
  let length = text.length;
  if (!/[\u0080-\uffff]/.test(text)) return length;
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    if (unit < 0x80) continue;
    length += unit < 0x800 ? 1 : 2;
    if (unit >> 10 === 0x36 && text.charCodeAt(i + 1) >> 10 === 0x37) i++;
  }
  return length;
}

/** A zero byte ends a string on the wire, so the rest would be misread. */
export function refuseZeroByte(text: string, what: string): void {
  if (text.includes("\0")) {
    throw new TypeError(`Cannot send ${what}: it contains a zero byte`);
  }
}
