/** The type bytes of the messages that a server sends. */
export const Backend = {
  authentication: 0x52, // R
  backendKeyData: 0x4b, // K
  bindComplete: 0x32, // 2
  closeComplete: 0x33, // 3
  commandComplete: 0x43, // C
  copyData: 0x64, // d
  copyDone: 0x63, // c
  copyInResponse: 0x47, // G
  copyOutResponse: 0x48, // H
  dataRow: 0x44, // D
  emptyQueryResponse: 0x49, // I
  errorResponse: 0x45, // E
  negotiateProtocolVersion: 0x76, // v
  noData: 0x6e, // n
  noticeResponse: 0x4e, // N
  notificationResponse: 0x41, // A
  parameterDescription: 0x74, // t
  parameterStatus: 0x53, // S
  parseComplete: 0x31, // 1
  portalSuspended: 0x73, // s
  readyForQuery: 0x5a, // Z
  rowDescription: 0x54, // T
} as const;

/** The type bytes of the messages that a client sends. */
export const Frontend = {
  bind: 0x42, // B
  close: 0x43, // C
  copyData: 0x64, // d
  copyDone: 0x63, // c
  copyFail: 0x66, // f
  describe: 0x44, // D
  execute: 0x45, // E
  flush: 0x48, // H
  parse: 0x50, // P
  password: 0x70, // p
  query: 0x51, // Q
  sync: 0x53, // S
  terminate: 0x58, // X
} as const;

/** What Describe and Close act on. */
export const Target = {
  statement: 0x53, // S
  portal: 0x50, // P
} as const;

/** Where ReadyForQuery says that the session stands. */
export type TransactionStatus = "idle" | "open" | "failed";

/** The server broke the protocol, so nothing more from it can be trusted. */
export class ProtocolViolation extends Error {
  constructor(what: string) {
    super(`the server sent ${what}`);
    this.name = "ProtocolViolation";
  }
}

export function unexpectedMessage(type: number): ProtocolViolation {
  const name = JSON.stringify(String.fromCharCode(type));
  return new ProtocolViolation(`an unexpected message of type ${name}`);
}
