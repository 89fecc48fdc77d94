import type { Config } from "../connection/config/config.ts";
import { describeEndpoint } from "../connection/config/endpoints.ts";

/** Where a client or a pool points, for `console.log`. It holds no secret. */
export function destinationOf({ endpoints, user, startup }: Config): object {
  return { server: endpoints.map(describeEndpoint).join(", "), database: startup.database, user };
}
