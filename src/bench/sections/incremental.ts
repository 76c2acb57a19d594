import type { Bench, Section, Trial } from '../bench.js';
import { MIB } from '../memory-use.js';
import { execu } from '../monitor.js';
import { withinFactor } from '../targets.js';
import { checkAnswer, time } from '../timer.js';
import { shape } from '../workloads.js';

const RUNS = 5;
const WARM_UPS = 1;
const HEAP_MIB = 1024;
const TIME_ROW = 'Time to capture';
const MEMORY_ROW = 'Memory added';

/** Captures go through the control file, which keeps the start of Node out of the time. */
async function prepare(bench: Bench, tracked: boolean, storedMiB: number[]): Promise<Trial> {
  const monitor = await bench.monitor();
  const target = await bench.warm(await shape('heap', HEAP_MIB));
  if (tracked) await monitor.track(target);
  return async () => {
    await target.ask('dirty');
    const snapshot = await monitor.captureByControl(target);
    checkAnswer((await time(execu(snapshot), 'hash')).answer, await target.ask('hash'));
    storedMiB.push((await monitor.storedBytes(snapshot)) / MIB);
    // The tracked chain stays, since the next snapshot builds on it.
    if (!tracked) await monitor.remove(snapshot);
    return snapshot.millis;
  };
}

async function measure(bench: Bench): Promise<void> {
  const stored = { incremental: new Array<number>(), full: new Array<number>() };
  const contenders = {
    incremental: () => prepare(bench, true, stored.incremental),
    full: () => prepare(bench, false, stored.full),
  };
  await bench.compare(TIME_ROW, contenders, RUNS, WARM_UPS);
  for (const [column, samples] of Object.entries(stored)) {
    if (samples.length > WARM_UPS) bench.record(MEMORY_ROW, column, 'MiB', samples.slice(WARM_UPS));
  }
}

export const incremental: Section = {
  name: 'incremental',
  title: 'A snapshot after 1% of the pages of 1 GiB were written',
  cases: [
    {
      name: 'c',
      targets: [
        withinFactor(TIME_ROW, 'incremental', 'full', 0.2),
        withinFactor(MEMORY_ROW, 'incremental', 'full', 0.03),
      ],
      measure,
    },
  ],
};
