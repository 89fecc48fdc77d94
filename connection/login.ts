import { PostgresError } from "../errors.ts";
import { SqlState } from "../query/sql_state.ts";
import { LoginRefusal, WrongGuess } from "./auth/authenticator.ts";
import type { Config } from "./config/config.ts";
import { describeEndpoint, type Endpoint } from "./config/endpoints.ts";
import { Connection } from "./connection.ts";
import { logWarning } from "../log.ts";
import type { Request } from "./requests/request.ts";
import { Startup } from "./requests/startup.ts";
import { untilAborted } from "./timing.ts";
import { openTransport, type Route } from "./transport/open.ts";
import { TlsFailure } from "./transport/tls_failure.ts";

/** What earlier logins at an endpoint found out, to spare later ones the detour. */
interface Lessons {
  tls?: Route["tls"];
  dateStyle?: string;
  hasWarned?: boolean;
  wantsAnotherMethod?: boolean;
}

const lessonsByEndpoint = new WeakMap<Endpoint, Lessons>();

/** Older versions of node:tls accept the options that we need, and ignore them. */
function hasFullNodeTls(): boolean {
  const [major, minor] = (Deno.version?.deno ?? "").split(".").map(Number);
  return major > 2 || (major === 2 && minor >= 9);
}

/** Lets a first query leave with the last message of a fast login. */
export type EarlyStart = (connection: Connection) => void;

/** Opens and logs in one connection to one server, as the TLS mode allows. */
export class Login {
  readonly #config: Config;
  readonly #endpoint: Endpoint;
  readonly #signal: AbortSignal;
  readonly #lessons: Lessons;
  readonly #earlyStart: EarlyStart | undefined;
  /** The route of the last try, if that ended before the server asked who we are. */
  #turnedAway: Route | undefined;

  constructor(config: Config, endpoint: Endpoint, signal: AbortSignal, earlyStart?: EarlyStart) {
    this.#earlyStart = earlyStart;
    this.#config = config;
    this.#endpoint = endpoint;
    this.#signal = signal;
    if (!lessonsByEndpoint.has(endpoint)) lessonsByEndpoint.set(endpoint, {});
    this.#lessons = lessonsByEndpoint.get(endpoint)!;
  }

  async connect(): Promise<Connection> {
    const askedForIso = this.#lessons.dateStyle !== undefined;
    const connection = await this.#negotiate();
    if (connection.state.hasIsoDates || askedForIso) return connection;
    // Only a startup setting survives RESET ALL. Sent blindly, though, it would
    // replace the day and month order of the user's database.
    const order = connection.state.parameters.get("DateStyle")!.split(",")[1] ?? "MDY";
    this.#lessons.dateStyle = `ISO,${order}`;
    const early = connection.inFlight.last as Request | undefined;
    await untilAborted(Promise.allSettled([early?.result]), this.#signal).catch(() => {});
    await connection.close();
    return this.#try(connection.route.tls);
  }

  async #negotiate(): Promise<Connection> {
    const { mode, required } = this.#config.tls;
    if (mode === "disable" || this.#endpoint.transport === "socket") return this.#try(undefined);
    try {
      return await (mode === "allow" ? this.#try(undefined) : this.#tryTls());
    } catch (error) {
      // pg_hba.conf may admit this user only with TLS, or only without.
      const refused = error instanceof PostgresError &&
        error.code === SqlState.invalidAuthorizationSpecification;
      const route = this.#turnedAway;
      if (required || !refused || !route || Boolean(route.tls) === (mode === "allow")) throw error;
      return (mode === "allow" ? this.#tryTls() : this.#try(undefined)).catch((second) => {
        throw this.#turnedAway ? error : second;
      });
    }
  }

  async #tryTls(): Promise<Connection> {
    const tls = this.#lessons.tls ?? this.#firstChoice();
    try {
      return await this.#try(tls);
    } catch (error) {
      if (!(error instanceof TlsFailure)) throw error;
      const fallback = this.#fallback(tls, error);
      this.#lessons.tls = fallback;
      return fallback ? this.#tryTls() : this.#try(undefined);
    }
  }

  #firstChoice(): NonNullable<Route["tls"]> {
    const { tls: { mode, identity, ca }, channelBinding } = this.#config;
    const nodeOnlyFeature = (mode === "no-verify" && "sslmode=no-verify") ||
      (identity && "a client certificate") ||
      (channelBinding === "require" && "channel_binding=require");
    if (nodeOnlyFeature && !hasFullNodeTls()) {
      throw new LoginRefusal(
        `${nodeOnlyFeature} needs Deno 2.9 or later, which this runtime is not`,
      );
    }
    // Deno's own TLS trusts the public CAs as well, and without a name check
    // anyone could get a certificate from those.
    if (mode === "verify-ca" && ca.length > 0 && hasFullNodeTls()) {
      return { verify: "chain", viaNode: true };
    }
    return { verify: mode === "no-verify" ? "nothing" : "full", viaNode: Boolean(nodeOnlyFeature) };
  }

  /** The next kind of TLS to try, or none for plain text. Throws if neither is allowed. */
  #fallback(failed: NonNullable<Route["tls"]>, error: TlsFailure): Route["tls"] {
    const { required, ca } = this.#config.tls;
    // Only node:tls takes a self-signed CA certificate as the server's own.
    if (error.problem === "selfSigned" && ca.length > 0 && !failed.viaNode && hasFullNodeTls()) {
      return { ...failed, viaNode: true };
    }
    if (required) throw error;
    // No weaker route could bind the login either.
    if (error.problem === "format" && this.#config.channelBinding === "require") throw error;
    const staysEncrypted = error.problem !== "handshake" && failed.verify !== "nothing" &&
      hasFullNodeTls();
    if (!this.#lessons.hasWarned) {
      const how = staysEncrypted ? "encrypted, but unverified" : "in plain text";
      logWarning(`Connecting to ${describeEndpoint(this.#endpoint)} ${how}: ${error.message}`);
    }
    this.#lessons.hasWarned = true;
    return staysEncrypted ? { verify: "nothing", viaNode: true } : undefined;
  }

  async #try(tls: Route["tls"]): Promise<Connection> {
    const config = this.#config;
    const wanted = { endpoint: this.#endpoint, tls };
    this.#turnedAway = undefined;
    const { transport, route } = await openTransport(config, wanted, this.#signal);
    const connection = new Connection(config, route, transport);
    const { dateStyle } = this.#lessons;
    const parameters = { ...config.startup, ...(dateStyle && { DateStyle: dateStyle }) };
    const startup = new Startup(connection, parameters, transport.certificate);
    try {
      if (config.fastLogin && !this.#lessons.wantsAnotherMethod) {
        startup.guess = await startup.authenticator.guess();
        // The server has not yet shown that it knows the password, so its certificate must vouch.
        if (route.tls && route.tls.verify !== "nothing") startup.onProof = this.#earlyStart;
      }
      await untilAborted(startup.runOn(connection), this.#signal);
      return connection;
    } catch (error) {
      if (!startup.authenticator.hasBegun) this.#turnedAway = route;
      connection.destroy(error);
      await connection.wire.closed;
      await startup.authenticator.quiet;
      if (!(error instanceof WrongGuess)) throw error;
      this.#lessons.wantsAnotherMethod = true;
      return await this.#try(tls);
    }
  }
}
