import { scan, type TokenKind } from "./lexer.ts";
import { refuseZeroByte } from "./limits.ts";
import { splitStatements } from "./statements.ts";
import { TextMemo } from "./text_memo.ts";

/** What the engine must know of a SQL text before it sends it. */
export interface Traits {
  /** One statement that reads or writes rows. */
  readonly isDml: boolean;
  /** DML that means the same each time it is parsed, so that once will do. */
  readonly isPreparable: boolean;
  /** A SELECT that locks no rows, so it seldom waits for anyone. */
  readonly isPlainRead: boolean;
  /** Holds more than one statement. */
  readonly isScript: boolean;
  readonly isCopy: boolean;
  readonly startsWithBegin: boolean;
  readonly startsWithCommit: boolean;
  /** A lone COMMIT or ROLLBACK, after which no transaction is open. */
  readonly endsTransaction: boolean;
  readonly controlsTransaction: boolean;
  /** May change what names and types mean in prepared statements. */
  readonly changesSchema: boolean;
  /** May change that for other sessions too. */
  readonly isSharedDdl: boolean;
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
const SHARED_DDL = /^(alter|drop|do|create(?! temp))\b/;
// The server turns these into a constant when it parses them.
const RELATIVE_TIME = /\b(now|today|tomorrow|yesterday)\b/i;

const known = new TextMemo<Traits>();

/** Classifies a SQL text, or throws if it cannot be sent at all. */
export function traitsOf(text: string): Traits {
  return known.get(text) ?? known.add(text, classify(text));
}

function classify(text: string): Traits {
  refuseZeroByte(text, "the SQL text");
  const openings = splitStatements(text).map(({ opening }) => opening);
  const only = openings.length === 1 ? openings[0] : "";
  // These begin as a plain SELECT does, but change what names mean.
  const isDisguised = SETS_CONFIG.test(text) ||
    (/^select\b/.test(only) && hasToken(text, "word", /\binto\b/i));
  const isDml = DML.test(only) && !isDisguised;
  return {
    isDml,
    isPreparable: isDml && !hasToken(text, "string", RELATIVE_TIME),
    isPlainRead: /^select\b/.test(only) && !isDisguised && !WAITS.test(text),
    isScript: openings.length > 1,
    isCopy: /^copy\b/.test(only),
    startsWithBegin: /^(begin|start)\b/.test(openings[0] ?? ""),
    startsWithCommit: /^(commit|end|prepare transaction)\b/.test(openings[0] ?? ""),
    endsTransaction:
      /^(commit|end|rollback|abort|prepare transaction)\b(?!.* (to|prepared|and chain)\b)/.test(
        only,
      ),
    controlsTransaction: openings.some((s) => TRANSACTION_CONTROL.test(s)),
    changesSchema: isDisguised ||
      openings.some((opening) =>
        ![DML, TRANSACTION_CONTROL, LEAVES_SCHEMA, HARMLESS_SET]
          .some((pattern) => pattern.test(opening))
      ),
    isSharedDdl: openings.some((opening) => SHARED_DDL.test(opening)),
    hasPlaceholders: /\$\d/.test(text),
  };
}

function hasToken(text: string, wanted: TokenKind, pattern: RegExp): boolean {
  if (!pattern.test(text)) return false;
  let found = false;
  scan(text, (kind, start, end) => found = kind === wanted && pattern.test(text.slice(start, end)));
  return found;
}
