// Times a new process from its launch to its first row: import, TLS and SCRAM included.

const [driverName, launchedAt, port, caFile] = Deno.args;
const { open } = await import(`./drivers/${driverName}.ts`);
const driver = open({ port: Number(port), ca: Deno.readTextFileSync(caFile), connections: 1 });
const [row] = driver.rowsOf(await driver.point(7));
const wall = performance.timeOrigin + performance.now() - Number(launchedAt);
if (row.score !== 49) throw new Error("Wrong row");

// Loaded only now, so that no driver finds Node's modules ready.
const { cpuMilliseconds, peakMb } = await import(import.meta.resolve("./measure.ts"));
console.log(JSON.stringify({ wall, cpu: cpuMilliseconds(), peakMb: peakMb() }));
await driver.end();
