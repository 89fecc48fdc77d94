// Each use of a repeated `$name` should have its own type, but some need to share a parameter, as
// an expression in both SELECT and GROUP BY does. Only the server can tell, so it is asked once.

import { PostgresError } from "../errors.ts";
import { internalStatement } from "../query/input.ts";
import { type Layout, ParameterUses } from "../query/parameter_uses.ts";
import type { Call } from "./call.ts";
import type { Connection } from "./connection.ts";
import { Describe } from "./requests/describe.ts";
import { command } from "./requests/query.ts";
import type { Request } from "./requests/request.ts";

const SAVEPOINT = '"howdah probe"';
/** The errors of a statement that does not make sense to the server. */
const NOT_UNDERSTOOD = /^42/;

/** Finds the layouts that a request needs. Without one, a statement is sent in its likely form. */
export async function findLayouts(connection: Connection, call: Call): Promise<void> {
  const request = call as Request;
  const { state: { backslashEscapes }, config: { findings } } = connection;
  try {
    for (const text of request.textsToLayOut(connection)) {
      const uses = new ParameterUses(text, backslashEscapes);
      const layout = await search(uses, ({ text }) => parses(text, connection, call));
      if (layout) findings.layoutsFor(backslashEscapes).add(text, layout);
    }
  } catch {
    // Whatever went wrong, the call itself will meet it or be spared it.
  }
  request.mayNeedLayouts = !connection.isOpen;
}

async function search(
  uses: ParameterUses,
  parses: (layout: Layout) => Promise<boolean>,
): Promise<Layout | undefined> {
  const verdicts = new Map<string, boolean>();
  const works = async (labels: number[]): Promise<boolean> => {
    const layout = uses.layOut(labels);
    if (!verdicts.has(layout.text)) verdicts.set(layout.text, await parses(layout));
    return verdicts.get(layout.text)!;
  };
  const { likely, apart } = uses;
  for (const labels of [likely, apart]) if (await works(labels)) return uses.layOut(labels);
  let best = uses.shared;
  if (!await works(best)) return undefined;
  const separate = async (from: number, to: number): Promise<void> => {
    const labels = best.map((label, i) => i >= from && i < to ? likely[i] : label);
    if (await works(labels)) return void (best = labels);
    if (to - from === 1) return;
    await separate(from, (from + to) >> 1);
    await separate((from + to) >> 1, to);
  };
  await separate(0, best.length);
  return uses.layOut(best);
}

/** Takes one round trip, and leaves a transaction as it was. */
async function parses(text: string, connection: Connection, call: Call): Promise<boolean> {
  if (call.isSettled) throw new Error("the call was stopped");
  const probe = new Describe(internalStatement(text));
  // Like the statement itself, it may wait for a lock for as long as the caller does.
  call.result.catch((reason) => probe.abort(reason));
  const [before, after] = connection.state.inTransaction
    ? [`SAVEPOINT ${SAVEPOINT}`, `ROLLBACK TO ${SAVEPOINT}; RELEASE ${SAVEPOINT}`]
      .map((text) => Object.assign(command(text, connection.config), { patience: 0 }))
    : [];
  const [, outcome] = await Promise.allSettled(
    [before, probe, after].map((request) => request?.runOn(connection)),
  );
  if (outcome.status === "fulfilled") return true;
  if (outcome.reason instanceof PostgresError && NOT_UNDERSTOOD.test(outcome.reason.code)) {
    return false;
  }
  throw outcome.reason;
}
