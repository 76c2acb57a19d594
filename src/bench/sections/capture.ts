import type { Case, Contenders, Section } from '../bench.js';
import { fasterThan } from '../targets.js';
import { captureTrial } from '../trials.js';
import { bare, heap, scientific, type Workload } from '../workloads.js';

const MOST_RUNS = 30;

function captureCase(workload: Workload): Case {
  return {
    name: workload.name,
    targets: [fasterThan('CRIU', workload.label, 1)],
    async measure(bench) {
      const argv = await workload.command();
      const contenders: Contenders = {
        forku: async () => captureTrial(await bench.monitor(), await bench.warm(argv)),
        async CRIU() {
          const criu = bench.criu();
          const target = await bench.warm(argv);
          return async () => {
            const image = await criu.dump(target);
            criu.remove(image);
            return image.millis;
          };
        },
      };
      await bench.compare(workload.label, contenders, Math.min(workload.runs, MOST_RUNS));
    },
  };
}

export const capture: Section = {
  name: 'capture',
  title: 'From the start of ./forku.sh or criu dump to a usable snapshot',
  cases: [bare, scientific, heap].map(captureCase),
};
