// The pool of worker threads. The main thread never blocks, so the tree always answers.
import { Worker } from 'node:worker_threads';
import { attempt, ForkuError } from '../errors.js';
import { native } from '../linux/native.js';
import { listNumbers, tryReadProc } from '../linux/procfs.js';
import type { Budget } from '../model/budget.js';
import { releaseGarbage } from './garbage.js';
import type { JobInput, JobName, JobOutput } from './jobs.js';
import type { WorkerMessage } from './worker.js';

const MAX_WORKERS = 8;
/** How long a job waits for a busy worker before it is worth starting another. */
const PATIENCE_MILLIS = 50;
const IDLE_MILLIS = 2000;
const REAP_MILLIS = 100;

interface Job {
  name: JobName;
  input: unknown;
  answerEarly?: () => void;
  resolve: (output: unknown) => void;
  reject: (error: ForkuError) => void;
}

/**
 * An exec waits for the process's other threads to be reaped, and holds a lock for which a worker
 * may be waiting in PTRACE_SEIZE. Any of our threads may reap, so this one breaks the tie.
 */
function reapDeadThreads(pid: number): void {
  for (const tid of attempt(() => listNumbers(`/proc/${pid}/task`)) ?? []) {
    const status = tid === pid ? undefined : tryReadProc(`/proc/${pid}/task/${tid}/status`);
    if (status?.includes('\nState:\tZ')) native.waitFor(tid, 0);
  }
}

export class Workers {
  private readonly queue: Job[] = [];
  private readonly running = new Map<Worker, Job | undefined>();
  private idle: Worker[] = [];
  /** The end of the line for each process: only one tracer can have it at a time. */
  private readonly lines = new Map<number, Promise<unknown>>();
  private growth: NodeJS.Timeout | undefined;
  private readonly shrinking = setTimeout(() => this.shrink(), IDLE_MILLIS).unref();

  constructor(private readonly budget: Budget) {
    this.start();
  }

  run<Name extends JobName>(name: Name, input: JobInput<Name>, answerEarly?: () => void) {
    return new Promise<JobOutput<Name>>((resolve, reject) => {
      this.queue.push({ name, input, answerEarly, reject, resolve: resolve as Job['resolve'] });
      this.dispatch();
    });
  }

  /** Runs `action`, which traces `pid`, once earlier ones for that process have ended. */
  inTurn<T>(pid: number, action: () => Promise<T>): Promise<T> {
    const watched = async (): Promise<T> => {
      const reaper = setInterval(reapDeadThreads, REAP_MILLIS, pid);
      return action().finally(() => clearInterval(reaper));
    };
    const result = this.lines.get(pid)?.then(watched) ?? watched();
    const end = result.catch(() => undefined);
    this.lines.set(pid, end);
    void end.then(() => this.lines.get(pid) === end && this.lines.delete(pid));
    return result;
  }

  /** Puts off giving up spare workers and memory, which takes a moment. */
  noteActivity(): void {
    this.shrinking.refresh();
  }

  /** Resolves once no process is being traced. */
  async drain(): Promise<void> {
    await Promise.all(this.lines.values());
  }

  private dispatch(): void {
    for (let worker; this.queue.length > 0 && (worker = this.idle.shift());) {
      const job = this.queue.shift() as Job;
      this.running.set(worker, job);
      worker.postMessage({ name: job.name, input: job.input });
    }
    if (this.queue.length === 0 || this.running.size >= MAX_WORKERS) return;
    this.growth ??= setTimeout(() => {
      this.growth = undefined;
      if (this.queue.length > 0 && this.running.size < MAX_WORKERS) this.start();
      this.dispatch();
    }, PATIENCE_MILLIS);
  }

  private start(): void {
    const { limit, counter } = this.budget;
    const worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData: { limit, counter },
      // Descriptors pass between threads as numbers, and must outlive the one that opened them.
      trackUnmanagedFds: false,
    });
    worker.on('message', (message: WorkerMessage) => this.receive(worker, message));
    worker.on('error', (error) => this.running.get(worker)?.reject(ForkuError.from(error)));
    worker.on('exit', () => {
      this.running.delete(worker);
      this.idle = this.idle.filter((other) => other !== worker);
      this.dispatch();
    });
    this.idle.push(worker);
  }

  private receive(worker: Worker, message: WorkerMessage): void {
    const job = this.running.get(worker);
    if (message.kind === 'answer-early') job?.answerEarly?.();
    else if (message.kind === 'done') job?.resolve(message.output);
    else if (message.kind === 'failed') {
      const fail = (): void => job?.reject(ForkuError.fromData(message.error));
      // The next job for that process must not find it still traced.
      if (message.stuck) worker.once('exit', fail);
      else fail();
    } else if (message.stuck) void worker.terminate();
    else {
      this.running.delete(worker);
      this.idle.push(worker);
      this.idle.sort((a, b) => a.threadId - b.threadId); // the oldest has the warmest code
      this.noteActivity();
      this.dispatch();
    }
  }

  private shrink(): void {
    const ending = this.idle.splice(1).map((worker) => worker.terminate());
    this.idle[0]?.postMessage('rest');
    // What they held can be given back to the kernel only once they have gone.
    void Promise.all(ending).then(releaseGarbage);
  }
}
