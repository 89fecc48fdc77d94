import { findProgram } from "../scripts/pgbouncer.ts";
import type { Postgres } from "../scripts/postgres.ts";
import { copyChunks, STREAM_ROWS, WORKLOADS } from "./workloads.ts";

/** One pass of a workload by PostgreSQL's own C client, in milliseconds. */
export interface Reference {
  program: string;
  run(server: Postgres): Promise<number>;
}

async function runClient(program: string, server: Postgres, args: string[]): Promise<string> {
  const connection = `host=127.0.0.1 port=${server.port} user=howdah dbname=howdah sslmode=disable`;
  const { success, stdout, stderr } = await new Deno.Command(program, {
    args: [...args, connection],
    env: { PGPASSWORD: "secret", LC_ALL: "C" },
  }).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout);
}

async function psqlTime(server: Postgres, ...commands: string[]): Promise<number> {
  const args = ["\\timing on", ...commands].flatMap((command) => ["-c", command]);
  return Number(/Time: ([\d.]+)/.exec(await runClient("psql", server, ["-X", ...args]))![1]);
}

const ALL: Record<string, Reference> = {
  serial: {
    program: "pgbench",
    async run(server) {
      const script = `${server.folder}/point.sql`;
      Deno.writeTextFileSync(
        script,
        "\\set id random(1, 10000)\nSELECT id, name, score FROM points WHERE id = :id;\n",
      );
      const output = await runClient("pgbench", server, [
        "-n",
        "-M",
        "prepared",
        "-t",
        "5000",
        "-f",
        script,
      ]);
      return WORKLOADS.serial.units / Number(/tps = ([\d.]+)/.exec(output)![1]) * 1000;
    },
  },
  copyIn: {
    program: "psql",
    async run(server) {
      const file = `${server.folder}/rows.tsv`;
      await Deno.writeFile(file, ReadableStream.from(copyChunks(STREAM_ROWS)));
      return await psqlTime(server, `\\copy sink from ${file}`, "TRUNCATE sink");
    },
  },
  copyOut: { program: "psql", run: (server) => psqlTime(server, "\\copy stream to /dev/null") },
};

/** The references whose programs are installed, by workload. */
export const REFERENCES: Record<string, Reference | undefined> = Object.fromEntries(
  Object.entries(ALL).filter(([, { program }]) => findProgram(program)),
);
