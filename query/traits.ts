import { scan } from "./lexer.ts";
import { refuseZeroByte } from "./limits.ts";
import { TextMemo } from "./text_memo.ts";

/** What the engine must know of a SQL text before it sends it. */
export interface Traits {
  /** One statement that reads or writes rows, so worth preparing. */
  readonly isDml: boolean;
  /** A SELECT that locks no rows, so it seldom waits for anyone. */
  readonly isPlainRead: boolean;
  /** Holds more than one statement. */
  readonly isScript: boolean;
  readonly isCopy: boolean;
  readonly isBegin: boolean;
  readonly isCommit: boolean;
  /** A ROLLBACK of the whole transaction, not to a savepoint. */
  readonly isRollback: boolean;
  readonly controlsTransaction: boolean;
  /** May change what names and types mean in prepared statements. */
  readonly changesSchema: boolean;
  readonly hasPlaceholders: boolean;
}

const DML = /^(select|insert|update|delete|merge|with|values|table)\b/;
const TRANSACTION_CONTROL =
  /^(begin|start|commit|end|rollback|abort|savepoint|release|prepare transaction)\b/;
const LEAVES_SCHEMA =
  /^(show|fetch|move|close|declare|listen|unlisten|notify|lock|copy|explain|truncate|checkpoint)\b/;
// Custom settings and timeouts are set per request, and affect no plan.
const HARMLESS_SET =
  /^(re)?set (local |session )?(\w+ \.|\w+_timeout\b|application_name\b|transaction\b|constraints\b)/;
const SETS_CONFIG = /\bset_config\s*\((?!\s*'\w+\.)/i;
const WAITS = /\bfor\s+(update|share|no|key)\b|advisory|pg_sleep/i;
const OPENING_TOKENS = 4;

const known = new TextMemo<Traits>();

/** Classifies a SQL text, or throws if it cannot be sent at all. */
export function traitsOf(text: string): Traits {
  return known.get(text) ?? known.add(text, classify(text));
}

function classify(text: string): Traits {
  refuseZeroByte(text, "the SQL text");
  const openings = statementOpenings(text);
  const only = openings.length === 1 ? openings[0] : "";
  const setsConfig = SETS_CONFIG.test(text);
  return {
    isDml: DML.test(only) && !setsConfig,
    isPlainRead: /^select\b/.test(only) && !setsConfig && !WAITS.test(text),
    isScript: openings.length > 1,
    isCopy: /^copy\b/.test(only),
    isBegin: /^(begin|start)\b/.test(openings[0] ?? ""),
    isCommit: /^(commit|end|prepare transaction)\b/.test(only),
    isRollback: /^(rollback|abort)\b(?!.* (to|prepared)\b)/.test(only),
    controlsTransaction: openings.some((s) => TRANSACTION_CONTROL.test(s)),
    changesSchema: setsConfig ||
      openings.some((opening) =>
        ![DML, TRANSACTION_CONTROL, LEAVES_SCHEMA, HARMLESS_SET]
          .some((pattern) => pattern.test(opening))
      ),
    hasPlaceholders: /\$\d/.test(text),
  };
}

/** The first few tokens of each statement, lower-cased and spaced. */
function statementOpenings(text: string): string[] {
  const statements: string[][] = [];
  const lastSemicolon = text.lastIndexOf(";");
  let tokens: string[] | undefined;
  scan(text, (kind, start, end) => {
    if (text[start] === ";") {
      tokens = undefined;
    } else if (tokens && tokens.length >= OPENING_TOKENS) {
      return start > lastSemicolon;
    } else if (tokens || text[start] !== "(") {
      if (!tokens) statements.push(tokens = []);
      tokens.push(kind === "quoted" ? "'" : text.slice(start, end).toLowerCase());
    }
  });
  return statements.map((opening) => opening.join(" "));
}
