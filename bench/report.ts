import type { Sample } from "./measure.ts";
import { geometricMean, median, quantile } from "./statistics.ts";

export const DRIVERS = ["howdah", "postgres_js", "pg"] as const;
export type DriverName = (typeof DRIVERS)[number];

/** One workload's samples, a round at each index. */
export interface Comparison {
  title: string;
  goal?: number;
  isStreaming: boolean;
  samples: Record<DriverName, Sample[]>;
}

/** The rival's cost over Howdah's, round by round, since the machine's speed drifts. */
export function ratios({ samples }: Comparison, rival: DriverName, cost: "wall" | "cpu"): number[] {
  return samples[rival].map((sample, round) => sample[cost] / samples.howdah[round][cost]);
}

function withSpread(values: number[]): string {
  const [low, middle, high] = [0.25, 0.5, 0.75].map((q) => quantile(values, q).toFixed(2));
  return `${middle}x (${low}–${high})`;
}

export function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join(
    "\n",
  );
}

export function comparisonReport(comparisons: Comparison[]): string {
  const middle = (samples: Sample[], key: keyof Sample): number =>
    median(samples.map((s) => s[key]));
  const speed = table(
    ["Workload", "Howdah, ms", "Speed against postgres.js", "Goal", "Speed against pg"],
    comparisons.map((c) => {
      const against = ratios(c, "postgres_js", "wall");
      return [
        c.title,
        middle(c.samples.howdah, "wall").toFixed(1),
        withSpread(against),
        c.goal ? `${c.goal}x${median(against) < c.goal ? ", **missed**" : ""}` : "",
        withSpread(ratios(c, "pg", "wall")),
      ];
    }),
  );
  const meanCpu = (label: string, chosen: Comparison[]): string[] => [
    label,
    ...(["postgres_js", "pg"] as const).map((rival) =>
      `**${geometricMean(chosen.map((c) => median(ratios(c, rival, "cpu")))).toFixed(2)}x**`
    ),
    "",
  ];
  const cost = table(
    ["Workload", "postgres.js's CPU", "pg's CPU", "Peak MB: Howdah, postgres.js, pg"],
    [
      ...comparisons.map((c) => [
        c.title,
        withSpread(ratios(c, "postgres_js", "cpu")),
        withSpread(ratios(c, "pg", "cpu")),
        DRIVERS.map((driver) => middle(c.samples[driver], "peakMb").toFixed(0)).join(", "),
      ]),
      meanCpu("**Geometric mean**", comparisons),
      meanCpu(
        "**The same, without cursor, COPY and the start without TLS**",
        comparisons.filter((c) => c.goal && !c.isStreaming),
      ),
    ],
  );
  return `### Speed\n\n${speed}\n\n### Client CPU, as a multiple of Howdah's, and memory\n\n${cost}`;
}
