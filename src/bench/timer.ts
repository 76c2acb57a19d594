import { basename } from 'node:path';
import { buildC } from './build.js';
import { run, type Argv } from './command.js';

export interface Timed {
  millis: number;
  /** The last line of stdout. */
  answer: string;
}

/** Converts the nanoseconds that the timer or a workload printed. */
export function toMillis(nanos: string): number {
  if (!/^\d+$/.test(nanos)) throw new Error(`expected a duration, got '${nanos}'`);
  return Number(nanos) / 1e6;
}

/** Times a command from spawn to exit. The timer is C, to keep Node's spawn out of the figure. */
export async function time(argv: Argv, inputLine = ''): Promise<Timed> {
  const output = await run([await buildC('timer'), `${inputLine}\n`, ...argv], basename(argv[0]));
  const [nanos = '', ...lines] = output.trim().split('\n');
  return { millis: toMillis(nanos), answer: lines.at(-1) ?? '' };
}

export function checkAnswer(answer: string, expected: string): void {
  if (answer !== expected) throw new Error(`wrong answer '${answer}', expected '${expected}'`);
}

/** Times a command that becomes a workload, through its first work to its exit. */
export async function timeRun(argv: Argv, expected: string): Promise<number> {
  const { millis, answer } = await time(argv, 'run');
  checkAnswer(answer, expected);
  return millis;
}
