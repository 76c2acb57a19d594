import type { Bench, Case, Section, Trial } from '../bench.js';
import { formatNumber, Skip } from '../figures.js';
import { availableMiB, rssMiB } from '../memory-use.js';
import { execu } from '../monitor.js';
import { withinFactor } from '../targets.js';
import { timeRun } from '../timer.js';
import { captureTrial, referenceAnswer } from '../trials.js';
import { shape, type Dimension } from '../workloads.js';

const TENTH = 'a tenth';
const FULL = 'full size';
const CAPTURE_RUNS = 3;
const RESTORE_RUNS = 10;
const SNAPSHOTS = 10_000;
const HEAP_MIB = 8192;
/** Both targets and both templates at once, and room to spare. */
const HEAP_CASE_MIB = HEAP_MIB * 2.3;

/** What ten times the size may cost: in proportion, or no more than the size section allows. */
const LINEAR = 10;
const FLAT = 3;

async function measureShape(
  bench: Bench,
  label: string,
  dimension: Dimension,
  count: number,
): Promise<void> {
  const monitor = await bench.monitor();
  if (dimension === 'heap' && availableMiB() < HEAP_CASE_MIB) {
    throw new Skip(`needs ${formatNumber(HEAP_CASE_MIB)} MiB of available memory`);
  }
  const start = async (size: number) => {
    const target = await bench.warm(await shape(dimension, size));
    const restoreTrial = async (): Promise<Trial> => {
      const snapshot = await monitor.capture(target);
      const expected = await target.ask('work');
      await target.kill();
      return () => timeRun(execu(snapshot), expected);
    };
    return { capture: () => captureTrial(monitor, target), restore: restoreTrial };
  };
  const tenth = await start(Math.round(count / 10));
  const full = await start(count);
  const captures = { [TENTH]: tenth.capture, [FULL]: full.capture };
  await bench.compare(`${label}, capture`, captures, CAPTURE_RUNS, 0);
  const restores = { [TENTH]: tenth.restore, [FULL]: full.restore };
  await bench.compare(`${label}, restore`, restores, RESTORE_RUNS);
}

function shapeCase(label: string, dimension: Dimension, count: number): Case {
  return {
    name: dimension,
    targets: [
      withinFactor(`${label}, capture`, FULL, TENTH, LINEAR),
      withinFactor(`${label}, restore`, FULL, TENTH, dimension === 'heap' ? FLAT : LINEAR),
    ],
    measure: (bench) => measureShape(bench, label, dimension, count),
  };
}

const TAKE_ROW = '10,000 snapshots, taking them all';
const RESTORE_ROW = '10,000 snapshots, restoring one';
const MONITOR_ROW = '10,000 snapshots, monitor RSS';

/** One monitor fills up, so the two sizes follow one another instead of taking turns. */
async function measureSnapshots(bench: Bench): Promise<void> {
  const monitor = await bench.monitor();
  const argv = await shape('mappings', 1);
  const expected = await referenceAnswer(argv);
  const target = await bench.warm(argv);
  const oldest = await monitor.captureByControl(target);
  let taken = 1;
  let millis = oldest.millis;
  for (const [column, count] of Object.entries({ [TENTH]: SNAPSHOTS / 10, [FULL]: SNAPSHOTS })) {
    for (; taken < count; taken++) millis += (await monitor.captureByControl(target)).millis;
    bench.record(TAKE_ROW, column, 'ms', [millis]);
    const restore: Trial = () => timeRun(execu(oldest), expected);
    await bench.compare(RESTORE_ROW, { [column]: () => restore }, RESTORE_RUNS);
    bench.record(MONITOR_ROW, column, 'MiB', [rssMiB(monitor.pid)]);
  }
}

export const scaling: Section = {
  name: 'scaling',
  title: 'forku at large sizes',
  cases: [
    shapeCase('8 GiB', 'heap', HEAP_MIB),
    shapeCase('10,000 mappings', 'mappings', 10_000),
    shapeCase('1,000 threads', 'threads', 1000),
    shapeCase('10,000 descriptors', 'descriptors', 10_000),
    {
      name: 'snapshots',
      targets: [TAKE_ROW, RESTORE_ROW, MONITOR_ROW].map((row) =>
        withinFactor(row, FULL, TENTH, LINEAR),
      ),
      measure: measureSnapshots,
    },
  ],
};
