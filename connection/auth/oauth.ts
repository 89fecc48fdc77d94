import { type Notice, PostgresError } from "../../errors.ts";

const SEPARATOR = "\x01";
const MAX_FIELD_LENGTH = 500;

/** One OAUTHBEARER exchange (RFC 7628). */
export class Bearer {
  readonly #token: string;
  /** What the server said of the token, once it has turned it down. */
  verdict: string | undefined;

  constructor(token: string) {
    this.#token = token;
  }

  /** It names no identity and no channel binding, since PostgreSQL takes neither. */
  firstMessage(): string {
    return ["n,,", `auth=Bearer ${this.#token}`, "", ""].join(SEPARATOR);
  }

  /** Takes the server's refusal, and gives the answer that lets it go on to its error. */
  acknowledge(refusal: string): string {
    const said = parseObject(refusal);
    const parts = ["status", "scope", "openid-configuration"].flatMap((key) => {
      const value = said[key];
      if (typeof value !== "string") return [];
      return `${key} ${JSON.stringify(this.#masked(value).slice(0, MAX_FIELD_LENGTH))}`;
    });
    this.verdict = `the server refused the OAuth token, with ${parts.join(", ") || "no status"}`;
    return SEPARATOR;
  }

  /** The server's error with its verdict, and without the token, which a validator may quote. */
  explain(error: PostgresError): PostgresError {
    const fields = { ...error.fields };
    this.mask(fields);
    if (this.verdict) fields.message += `: ${this.verdict}`;
    return new PostgresError(fields);
  }

  mask(notice: Notice): void {
    for (const key of Object.keys(notice) as (keyof Notice)[]) {
      if (key !== "code" && key !== "severity") notice[key] = this.#masked(notice[key]!);
    }
  }

  #masked(text: string): string {
    return text.replaceAll(this.#token, "***");
  }
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}
