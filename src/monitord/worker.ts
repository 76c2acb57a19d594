// A worker thread. It is one OS thread for all its life, which ptrace needs.
import { parentPort, workerData } from 'node:worker_threads';
import { ForkuError, type ErrorData } from '../errors.js';
import { reapDoppelgangers } from '../forku/doppelganger.js';
import { Tracee } from '../linux/ptrace.js';
import { Budget } from '../model/budget.js';
import { releaseGarbage } from './garbage.js';
import { JOBS, type JobContext, type JobName } from './jobs.js';

export type WorkerMessage =
  | { kind: 'answer-early' }
  | { kind: 'done'; output: unknown }
  /** Stuck: it still holds a thread that only its own exit will free. */
  | { kind: 'failed'; error: ErrorData; stuck: boolean }
  | { kind: 'idle'; stuck: boolean };

const { limit, counter } = workerData as Pick<Budget, 'limit' | 'counter'>;
const post = (message: WorkerMessage): void => parentPort?.postMessage(message);
const isStuck = (): boolean => Tracee.attached.size > 0;
const context: JobContext = {
  budget: new Budget(limit, counter),
  answerEarly: () => post({ kind: 'answer-early' }),
};

parentPort?.on('message', (order: { name: JobName; input: never } | 'rest') => {
  if (order === 'rest') return releaseGarbage();
  const { name, input } = order;
  try {
    post({ kind: 'done', output: JOBS[name](input, context) });
  } catch (error) {
    reapDoppelgangers();
    post({ kind: 'failed', error: ForkuError.from(error).toData(), stuck: isStuck() });
  }
  reapDoppelgangers();
  post({ kind: 'idle', stuck: isStuck() });
});
