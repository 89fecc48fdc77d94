import * as fc from "npm:fast-check@5.0.1";

// Fixed, so that a run can be repeated. Another seed explores other cases.
export const seed = Number(Deno.env.get("HOWDAH_TEST_SEED") ?? 20261220);
// Shrinking over a real server can take minutes.
fc.configureGlobal({ seed, endOnFailure: true });

export { fc };
export const anyText = fc.oneof(
  fc.string({ unit: "binary", maxLength: 70 }).map((text) => text.replaceAll("\0", "")),
  fc.string({
    unit: fc.constantFrom(..."\"'\\{}()[],;$ \t\n\r=>-/*é😀\ufeff", "NULL", "$1", "--"),
  }),
);
