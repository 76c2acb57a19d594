import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Bench, Section } from '../bench.js';
import { execu, FORKU } from '../monitor.js';
import { withinFactor } from '../targets.js';
import { checkAnswer, time } from '../timer.js';
import { shape } from '../workloads.js';

const RUNS = 5;
const HEAP_MIB = 1024;
const ROW = '1 GiB';

/** All on tmpfs, where the sync that export does and cp does not costs nothing. */
async function measure(bench: Bench): Promise<void> {
  const monitor = await bench.monitor();
  const target = await bench.warm(await shape('heap', HEAP_MIB));
  const snapshot = await monitor.capture(target);
  const expected = await target.ask('hash');
  await target.kill();
  const [image, output] = [join(bench.scratch, 'image'), join(bench.scratch, 'output')];
  await time([FORKU, 'export', snapshot.path, image]);
  const writing =
    (program: string, ...args: string[]) =>
    () =>
    async () => {
      const { millis } = await time([program, ...args, output]);
      rmSync(output);
      return millis;
    };
  const importing = async (): Promise<number> => {
    const { millis, answer: path } = await time([FORKU, 'import', image, 'imported']);
    const imported = { ...snapshot, path };
    checkAnswer((await time(execu(imported), 'hash')).answer, expected);
    await monitor.remove(imported);
    return millis;
  };
  const contenders = {
    export: writing(FORKU, 'export', snapshot.path),
    import: () => importing,
    cp: writing('/bin/cp', image),
  };
  await bench.compare(ROW, contenders, RUNS);
}

export const images: Section = {
  name: 'images',
  title: 'Writing and reading an image, beside cp of the same file',
  cases: [
    {
      name: 'c',
      targets: ['export', 'import'].map((column) => withinFactor(ROW, column, 'cp', 1.5)),
      measure,
    },
  ],
};
