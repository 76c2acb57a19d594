import type { Bench, Case, Contenders, Section } from '../bench.js';
import type { Argv } from '../command.js';
import type { Image } from '../criu.js';
import { Skip } from '../figures.js';
import { fasterThan } from '../targets.js';
import { timeRun } from '../timer.js';
import { execuTrial, forkTrial, referenceAnswer } from '../trials.js';
import { bare, heap, jvm, node, readAll, scientific, writeAll } from '../workloads.js';
import type { Workload } from '../workloads.js';

function criuContenders(bench: Bench, argv: Argv, expected: string): Contenders {
  let image: Image | undefined;
  return {
    async CRIU() {
      const criu = bench.criu();
      const own = (image = await criu.checkpoint(await bench.warm(argv)));
      return () => criu.timeRestore(own, expected);
    },
    async 'CRIU lazy'() {
      bench.include('criu-lazy');
      const criu = bench.criu();
      const shared = image ?? (await criu.checkpoint(await bench.warm(argv)));
      return () => criu.timeLazyRestore(shared, expected);
    },
  };
}

/** `speedUps` says how many times faster than each rival forku is meant to be. */
function restoreCase(workload: Workload, speedUps: Record<string, number> = {}): Case {
  const { name, label, runs } = workload;
  return {
    name,
    targets: Object.entries(speedUps).map(([rival, limit]) => fasterThan(rival, label, limit)),
    async measure(bench) {
      const argv = await workload.command();
      const expected = await referenceAnswer(argv);
      const contenders: Contenders = {
        forku: () => execuTrial(bench, argv, expected),
        'fork()'() {
          if (!workload.forks) throw new Skip('its threads do not survive fork()');
          return forkTrial(bench, argv, expected);
        },
        ...criuContenders(bench, argv, expected),
        'cold start'() {
          bench.include('cold');
          return () => timeRun(argv, expected);
        },
      };
      await bench.compare(label, contenders, runs);
    },
  };
}

export const restore: Section = {
  name: 'restore',
  title: 'Restore, checked first work and exit',
  cases: [
    restoreCase(bare, { CRIU: 4 }),
    restoreCase(scientific, { CRIU: 4, 'cold start': 20 }),
    restoreCase(node),
    restoreCase(jvm),
    restoreCase(heap, { CRIU: 100 }),
    restoreCase(readAll, { CRIU: 5 }),
    restoreCase(writeAll, { CRIU: 1 }),
  ],
};
