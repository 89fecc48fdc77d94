import { ConnectionParamsError } from "../../errors.ts";
import { checkText, invalid } from "./checks.ts";
import { environmentVariable } from "./host_system.ts";

/** The libpq keywords that we act on, with their environment variables. */
const SUPPORTED = {
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  service: "PGSERVICE",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  fallback_application_name: "",
  connect_timeout: "PGCONNECT_TIMEOUT",
  keepalives: "",
  require_auth: "PGREQUIREAUTH",
  channel_binding: "PGCHANNELBINDING",
  // An old spelling of sslmode. It comes first, so that PGSSLMODE beats it.
  requiressl: "PGREQUIRESSL",
  sslmode: "PGSSLMODE",
  sslnegotiation: "PGSSLNEGOTIATION",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  load_balance_hosts: "PGLOADBALANCEHOSTS",
  min_protocol_version: "PGMINPROTOCOLVERSION",
  max_protocol_version: "PGMAXPROTOCOLVERSION",
  /** Prisma's key, which providers put in the URLs of their poolers. */
  pgbouncer: "",
} as const;

/** Keywords that we cannot act on, with the values that ask for nothing more. */
const UNSUPPORTED: Record<string, [variable: string, harmless?: RegExp]> = {
  gssencmode: ["PGGSSENCMODE", /^(disable|prefer)$/],
  sslcertmode: ["PGSSLCERTMODE", /^allow$/],
  sslsni: ["PGSSLSNI", /^1$/],
  ssl_min_protocol_version: ["PGSSLMINPROTOCOLVERSION", /^TLSv1(\.[12])?$/i],
  ssl_max_protocol_version: ["PGSSLMAXPROTOCOLVERSION", /^TLSv1\.3$/i],
  sslcrl: ["PGSSLCRL"],
  sslcrldir: ["PGSSLCRLDIR"],
  sslpassword: [""],
  requirepeer: ["PGREQUIREPEER"],
  replication: ["", /^(0|false|off|no)$/i],
};

/** Tuning that the runtime does not offer, and that no safety depends on. */
const IGNORED =
  /^(keepalives_(idle|interval|count)|tcp_user_timeout|client_encoding|sslcompression|krbsrvname|gsslib|gssdelegation)$/;
export const SOUNDS_LIKE_SECURITY =
  /ssl|tls|gss|krb|auth|cert|channel|scram|encrypt|require|verify/i;

export type Keyword = keyof typeof SUPPORTED;

/** One layer of settings, under libpq's names. */
export type Keywords = { [keyword in Keyword]?: string };

/**
 * Stores a setting, or refuses it. URLs are `lenient`: they often carry keys
 * for other clients, which are dropped unless they might concern security.
 */
export function setKeyword(
  layer: Keywords,
  key: string,
  value: string,
  lenient = false,
): void {
  if (Object.hasOwn(SUPPORTED, key)) {
    checkText(key, value);
    if (key === "requiressl") layer.sslmode = value[0] === "1" ? "require" : "prefer";
    else if (value !== "") layer[key as Keyword] = value;
  } else if (Object.hasOwn(UNSUPPORTED, key)) {
    if (value === "" || UNSUPPORTED[key][1]?.test(value)) return;
    throw invalid(key, "this driver cannot honour it; remove it to connect without");
  } else if (!IGNORED.test(key) && (!lenient || SOUNDS_LIKE_SECURITY.test(key))) {
    const name = /^[\w-]{1,40}$/.test(key) ? ` "${key}"` : "";
    throw new ConnectionParamsError(`Unknown connection setting${name}`);
  }
}

export function isKeyword(key: string): boolean {
  return Object.hasOwn(SUPPORTED, key) || Object.hasOwn(UNSUPPORTED, key) ||
    IGNORED.test(key);
}

/** The layer that the `PG*` variables make. */
export function keywordsFromEnvironment(): Keywords {
  const layer: Keywords = {};
  const variables = [
    ...Object.entries(SUPPORTED),
    ...Object.entries(UNSUPPORTED).map(([key, [variable]]) => [key, variable]),
  ];
  for (const [key, variable] of variables) {
    const value = variable && environmentVariable(variable);
    if (!value) continue;
    try {
      setKeyword(layer, key, value);
    } catch (error) {
      throw new ConnectionParamsError(`${(error as Error).message} (from ${variable})`);
    }
  }
  return layer;
}
