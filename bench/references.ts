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

/** Runs a script `count` times with prepared statements, `perPass` of which make a pass. */
function pgbench(script: string, count: number, perPass: number): Reference {
  return {
    program: "pgbench",
    async run(server) {
      const file = `${server.folder}/script.sql`;
      Deno.writeTextFileSync(file, `${script};\n`);
      const output = await runClient("pgbench", server, [
        "-n",
        "-M",
        "prepared",
        "-t",
        `${count}`,
        "-f",
        file,
      ]);
      return perPass / Number(/tps = ([\d.]+)/.exec(output)![1]) * 1000;
    },
  };
}

const POINT_QUERY = "\\set id random(1, 10000)\nSELECT id, name, score FROM points WHERE id = :id";

const ALL: Record<string, Reference> = {
  serial: pgbench(POINT_QUERY, 5_000, WORKLOADS.serial.units),
  objects: pgbench("SELECT * FROM mixed", 10, 1),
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
