import { serve, writeAll } from "./proxy.ts";

export const int16 = (n) => [n >> 8 & 255, n & 255];
export const int32 = (n) => [...int16(n >> 16), ...int16(n)];
export const utf8 = (text) => [...new TextEncoder().encode(text)];
export const cString = (text) => [...utf8(text), 0];

export function message(type, ...parts) {
  const body = parts.flat();
  return [type.charCodeAt(0), ...int32(body.length + 4), ...body];
}

export const auth = (request, ...parts) => message("R", int32(request), ...parts);
export const notice = (type, severity, code, text) =>
  message(type, cString(`S${severity}`), cString(`C${code}`), cString(`M${text}`), 0);
export const ready = message("Z", utf8("I"));
export const welcome = [...auth(0), ...message("K", int32(1), int32(2)), ...ready];

/** A server that says only what `script` tells it to, for faults that a real one lacks. */
export function startScripted(script) {
  const server = serve(async (socket) => {
    const read = async (count) => {
      const bytes = new Uint8Array(count);
      for (let at = 0; at < count;) {
        const got = await socket.read(bytes.subarray(at));
        if (got === null) throw new Error("closed");
        at += got;
      }
      return bytes;
    };
    const body = async () => read(new DataView((await read(4)).buffer).getInt32(0) - 4);
    const peer = {
      socket,
      /** Reads a message that has no type: startup, SSLRequest or cancel. */
      opening: body,
      async next() {
        const type = String.fromCharCode((await read(1))[0]);
        const text = new TextDecoder().decode(await body());
        server.received.push({ type, text });
        return text;
      },
      send: (...parts) => writeAll(socket, Uint8Array.from(parts.flat())),
    };
    await script(peer);
    for (;;) await peer.next();
  });
  server.received = [];
  return server;
}
