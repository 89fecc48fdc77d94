import { readFileSync } from "node:fs";
import process from "node:process";
import type { Driver } from "./drivers/driver.ts";
import { quantile } from "./statistics.ts";
import type { Workload } from "./workloads.ts";

/** What one process measured. Times are milliseconds for one pass, or for one of many timed calls. */
export interface Sample {
  wall: number;
  cpu: number;
  peakMb: number;
  /** The 99th percentile of those calls' times, or 0. */
  p99: number;
}

export function cpuMilliseconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export function peakMb(): number {
  // On Linux, maxRSS starts from that of the parent process.
  const kilobytes = process.platform === "linux"
    ? Number(/VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))![1])
    : process.resourceUsage().maxRSS;
  return kilobytes / 1024;
}

/** Runs and checks one pass. Its rows are garbage by the time of the next. */
export async function measurePass(
  workload: Omit<Workload, "title">,
  driver: Driver,
): Promise<Sample> {
  const cpuBefore = cpuMilliseconds();
  const start = performance.now();
  const outcome = await workload.run(driver);
  const wall = performance.now() - start;
  const cpu = cpuMilliseconds() - cpuBefore;
  await workload.check(outcome, driver);
  if (workload.units > 0) return { wall, cpu, peakMb: peakMb(), p99: 0 };
  const { length } = outcome as number[];
  return { wall: wall / length, cpu: cpu / length, peakMb: peakMb(), p99: quantile(outcome, 0.99) };
}

/** The mean times of some passes, with the peak memory after the last. */
export function combine(passes: Sample[]): Sample {
  const mean = (key: "wall" | "cpu" | "p99"): number =>
    passes.reduce((sum, pass) => sum + pass[key], 0) / passes.length;
  return {
    wall: mean("wall"),
    cpu: mean("cpu"),
    p99: mean("p99"),
    peakMb: passes[passes.length - 1].peakMb,
  };
}
