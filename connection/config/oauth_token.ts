import { ConnectionParamsError } from "../../errors.ts";
import { invalid } from "./checks.ts";
import type { Settings } from "./options.ts";

// RFC 6750's b64token. Any other character could end the token's field, and begin another.
const TOKEN = /^[\w.~+/-]+=*$/;
// The server hangs up, without a word, on a message of over 65,535 bytes.
const MAX_LENGTH = 65_000;

/** Gives a function that yields a well-formed token, if one is set. */
export function tokenSource(given: Settings["oauthToken"]): (() => Promise<string>) | undefined {
  if (given === undefined || given === null || given === "") return undefined;
  if (typeof given !== "function") checkToken(given);
  return async () => checkToken(typeof given === "function" ? await given() : given);
}

function checkToken(token: unknown): string {
  if (typeof token !== "string" || token === "") {
    throw invalid("oauthToken", "it must be the access token's text, or a function that gives it");
  }
  if (token.length > MAX_LENGTH) {
    throw invalid("oauthToken", `it is longer than ${MAX_LENGTH} characters`);
  }
  if (TOKEN.test(token)) return token;
  throw invalid(
    "oauthToken",
    'it has a character that RFC 6750 does not allow; give the token alone, with no "Bearer ", ' +
      "quotes or line end",
  );
}

export function missingToken(): ConnectionParamsError {
  return new ConnectionParamsError(
    "Missing connection parameter: the server asks for an OAuth token (OAUTHBEARER), and " +
      "oauthToken is not set. The driver does not fetch one itself",
  );
}
