/**
 * A key of the TLS options, for /pg: the given CAs replace the public ones, as they do in Node.
 * It is no part of the public API.
 */
export const SOLE_AUTHORITY: unique symbol = Symbol("sole authority");
