/** Trials that several sections use. */
import type { Bench, Trial } from './bench.js';
import type { Argv } from './command.js';
import type { Live } from './live.js';
import { execu, type Monitor } from './monitor.js';
import { checkAnswer, time, timeRun, toMillis } from './timer.js';

/** The answer of a plain start, which every restored or forked process must give too. */
export async function referenceAnswer(argv: Argv): Promise<string> {
  const { answer } = await time(argv, 'run');
  if (answer === '' || answer === 'ready') throw new Error(`${argv.join(' ')} gave no answer`);
  return answer;
}

/** The original is gone by the time its copies run, as it is for CRIU. */
export async function execuTrial(bench: Bench, argv: Argv, expected: string): Promise<Trial> {
  const monitor = await bench.monitor();
  const target = await bench.warm(argv);
  const snapshot = await monitor.capture(target);
  await target.kill();
  return () => timeRun(execu(snapshot), expected);
}

export async function forkTrial(bench: Bench, argv: Argv, expected: string): Promise<Trial> {
  const parent = await bench.warm(argv);
  return async () => {
    checkAnswer(await parent.ask('fork'), expected);
    return toMillis(await parent.nextLine());
  };
}

export function captureTrial(monitor: Monitor, target: Live): Trial {
  return async () => {
    const snapshot = await monitor.capture(target);
    await monitor.remove(snapshot);
    return snapshot.millis;
  };
}
