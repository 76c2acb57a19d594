import type { Case, Contenders, Section, Trial } from '../bench.js';
import { buildC } from '../build.js';
import type { Argv } from '../command.js';
import type { Live } from '../live.js';
import { execu } from '../monitor.js';
import { withinFactor } from '../targets.js';
import { toMillis } from '../timer.js';

const RUNS = 20;

/** `name` is also the command that bench/c/steady.c takes. */
function steadyCase(name: string, row: string): Case {
  const trial = (live: Live): Trial => {
    return async () => toMillis(await live.ask(name));
  };
  return {
    name,
    targets: [withinFactor(row, 'copy', 'original', 1.03)],
    async measure(bench) {
      const argv: Argv = [await buildC('steady')];
      const original = await bench.warm(argv);
      const contenders: Contenders = {
        async copy() {
          const monitor = await bench.monitor();
          return trial(await bench.start(execu(await monitor.capture(original))));
        },
        original: () => trial(original),
      };
      await bench.compare(row, contenders, RUNS);
    },
  };
}

export const steady: Section = {
  name: 'steady',
  title: 'Steady state, on memory that was in the snapshot',
  cases: [
    steadyCase('cpu', 'CPU-bound loop'),
    steadyCase('malloc', 'glibc malloc with trimming'),
    steadyCase('discard', 'MADV_DONTNEED and retouch (worst case)'),
  ],
};
