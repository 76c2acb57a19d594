import type { Bench, Case, Contenders, Section } from '../bench.js';
import type { Argv } from '../command.js';
import type { Live } from '../live.js';
import { fasterThan, withinFactor, type Target } from '../targets.js';
import { checkAnswer, toMillis } from '../timer.js';
import { bare, heap, scientific, type Workload } from '../workloads.js';

const MOST_RUNS = 30;

/** Has the target spin. The function returned stops it and gives its longest stall. */
async function watch(target: Live): Promise<() => Promise<number>> {
  checkAnswer(await target.ask('watch'), 'watching');
  return async () => toMillis(await target.ask('stop'));
}

/** Each has a target of its own: fork() changes one, since OpenBLAS then ends its threads. */
function contenders(bench: Bench, argv: Argv): Contenders {
  return {
    async forku() {
      const monitor = await bench.monitor();
      const target = await bench.warm(argv);
      return async () => {
        const longestStall = await watch(target);
        const snapshot = await monitor.capture(target);
        const millis = await longestStall();
        await monitor.remove(snapshot);
        return millis;
      };
    },
    async 'fork()'() {
      const target = await bench.warm(argv);
      return async () => toMillis(await target.ask('fork-call'));
    },
    async CRIU() {
      const criu = bench.criu();
      const target = await bench.warm(argv);
      return async () => {
        const longestStall = await watch(target);
        const image = await criu.dump(target);
        const millis = await longestStall();
        criu.remove(image);
        return millis;
      };
    },
  };
}

function pauseCase(workload: Workload, targets: Target[]): Case {
  const runs = Math.min(workload.runs, MOST_RUNS);
  return {
    name: workload.name,
    targets,
    async measure(bench) {
      await bench.compare(workload.label, contenders(bench, await workload.command()), runs);
    },
  };
}

export const pause: Section = {
  name: 'pause',
  title: 'Longest stall that the target sees during a capture',
  cases: [
    pauseCase(bare, []),
    pauseCase(scientific, [fasterThan('CRIU', scientific.label, 10)]),
    pauseCase(heap, [withinFactor(heap.label, 'forku', 'fork()', 1.5)]),
  ],
};
