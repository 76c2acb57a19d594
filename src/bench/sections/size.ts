import type { Bench, Section, Trial } from '../bench.js';
import { withinFactor } from '../targets.js';
import { execuTrial, forkTrial, referenceAnswer } from '../trials.js';
import { shape } from '../workloads.js';

const RUNS = 100;

async function compareSizes(bench: Bench, row: string, makeTrial: typeof forkTrial): Promise<void> {
  const sized = (mib: number) => async (): Promise<Trial> => {
    const argv = await shape('heap', mib);
    return makeTrial(bench, argv, await referenceAnswer(argv));
  };
  await bench.compare(row, { '4 MiB': sized(4), '1 GiB': sized(1024) }, RUNS);
}

export const size: Section = {
  name: 'size',
  title: 'Restore, checked first work and exit of a C program, by heap size',
  cases: [
    {
      name: 'c',
      targets: [withinFactor('forku', '1 GiB', '4 MiB', 3)],
      async measure(bench) {
        await compareSizes(bench, 'forku', execuTrial);
        await compareSizes(bench, 'fork()', forkTrial);
      },
    },
  ],
};
