import { setTimeout } from 'node:timers/promises';
import type { Bench, Section } from '../bench.js';
import type { Live } from '../live.js';
import { MIB, pssMiB, rssMiB } from '../memory-use.js';
import { execu } from '../monitor.js';
import type { Target } from '../targets.js';
import { checkAnswer } from '../timer.js';
import { scientific } from '../workloads.js';

const COPIES = 100;
const IDLE_MILLIS = 3000;
const COLUMN = 'memory';
const COPY_ROW = `PSS of each of ${COPIES} live copies`;
const MONITOR_ROW = 'RSS of the idle monitor, afterwards';

async function measure(bench: Bench): Promise<void> {
  const record = (row: string, samples: number[]): void =>
    bench.record(row, COLUMN, 'MiB', samples);
  const monitor = await bench.monitor();
  record('RSS of the monitor, just started', [rssMiB(monitor.pid)]);

  const target = await bench.warm(await scientific.command());
  const snapshot = await monitor.capture(target);
  const expected = await target.ask('work');
  record('PSS of the original, alone', [pssMiB(target.pid)]);
  await target.kill();
  record('Template', [(await monitor.storedBytes(snapshot)) / MIB]);

  const copies: Live[] = [];
  while (copies.length < COPIES) {
    const copy = await bench.start(execu(snapshot));
    checkAnswer(await copy.ask('work'), expected);
    copies.push(copy);
  }
  const sizes = copies.map((copy) => pssMiB(copy.pid));
  record(COPY_ROW, sizes);
  await setTimeout(IDLE_MILLIS);
  // The monitor does not map its templates, so its RSS is what it needs beside them.
  record(MONITOR_ROW, [rssMiB(monitor.pid)]);
}

function atMostMiB(row: string, limit: number): Target {
  return { label: row, of: [row, COLUMN], bound: 'at most', limit };
}

export const memory: Section = {
  name: 'memory',
  title: 'Memory of scientific Python after its first work',
  cases: [
    {
      name: scientific.name,
      targets: [atMostMiB(COPY_ROW, 15), atMostMiB(MONITOR_ROW, 100)],
      measure,
    },
  ],
};
