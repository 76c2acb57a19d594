// A running job. execu is its parent, which relays signals and its exit status, and dies with us.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { attempt } from '../errors.js';
import { INSTALLATION } from '../installation.js';

const POLL_MILLIS = 5;
const SIGNAL_STATUS_BASE = 128;

export interface Ending {
  /** As a shell would report it. */
  status: number;
  signalled: boolean;
}

export function statusFor(signal: NodeJS.Signals): number {
  return SIGNAL_STATUS_BASE + constants.signals[signal];
}

/** On a terminal the job stays in our process group. Elsewhere a signal to that group spares it. */
export const SHARES_TERMINAL = isatty(0);

export class Job {
  readonly ended: Promise<Ending>;
  /** Undefined until it runs. */
  pid: number | undefined;
  private readonly execu: ChildProcess;

  private static latest: number | undefined;

  private constructor(args: readonly string[]) {
    this.execu = spawn(INSTALLATION.execu, [`--job-of=${process.pid}`, ...args], {
      stdio: 'inherit',
      detached: !SHARES_TERMINAL,
    });
    Job.latest = this.execu.pid;
    this.ended = once(this.execu, 'exit').then((result) => {
      const [status, signal] = result as [number, null] | [null, NodeJS.Signals];
      return { status: signal ? statusFor(signal) : status, signalled: signal !== null };
    });
  }

  static isLauncher(pid: number): boolean {
    return pid === Job.latest;
  }

  static start(command: readonly string[], scratch: string): Promise<Job> {
    return Job.launch(['--command', '--', ...command], scratch);
  }

  static resume(image: string, scratch: string): Promise<Job> {
    return Job.launch(['--same-pid', '--as-captured', '--', image], scratch);
  }

  /** Resolves once the job runs, or has failed to. */
  private static async launch(args: readonly string[], scratch: string): Promise<Job> {
    const pidfile = join(scratch, 'pid');
    rmSync(pidfile, { force: true });
    const job = new Job(['--pidfile', pidfile, ...args]);
    for (let over = false; job.pid === undefined && !over;) {
      over = Boolean(await Promise.race([job.ended, setTimeout(POLL_MILLIS)]));
      job.pid = attempt(() => Number(readFileSync(pidfile, 'utf8')));
    }
    return job;
  }

  get isRunning(): boolean {
    return this.execu.exitCode === null && this.execu.signalCode === null;
  }

  signal(signal: NodeJS.Signals): void {
    this.execu.kill(signal);
  }
}
