// forku run: starts or resumes a job, and saves it until it ends.
import { spawnSync } from 'node:child_process';
import { ForkuError } from '../errors.js';
import { JobImages } from './images.js';
import { Job, SHARES_TERMINAL, statusFor } from './job.js';
import { reapOrphans } from './orphans.js';
import { saveJob } from './save.js';

export interface RunOptions {
  store: string;
  /** Milliseconds. */
  every?: number;
  keep: number;
  preCapture?: string;
  postRestore?: string;
}

type Reason = 'interval' | 'sigterm';

const FROM_TERMINAL: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGWINCH'];
const RELAYED: NodeJS.Signals[] = [...FROM_TERMINAL, 'SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'];
const ASKS_TO_END: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGTERM'];
const STDERR = 2;

export class Supervisor {
  private readonly images: JobImages;
  private job: Job | undefined;
  /** Signals that came before there was a job to take them. */
  private readonly early: NodeJS.Signals[] = [];
  private askedToEnd = false;
  private savedLast = false;

  constructor(
    private readonly command: readonly string[],
    private readonly options: RunOptions,
    private readonly say: (message: string) => void,
  ) {
    this.images = new JobImages(options.store, options.keep);
    this.images.belongTo(command);
  }

  /** Resolves to the exit status. */
  async run(): Promise<number> {
    for (const signal of ['SIGTERM', ...RELAYED] as const)
      process.on(signal, () => this.receive(signal));
    reapOrphans((pid) => Job.isLauncher(pid));
    const job = await this.startOrResume();
    this.job = job;
    for (const signal of this.early) this.receive(signal);
    const { every } = this.options;
    const timer =
      every === undefined
        ? undefined
        : setTimeout(() => (this.save('interval'), timer?.refresh()), every);
    const { status, signalled } = await job.ended;
    clearTimeout(timer);
    if (this.savedLast) return statusFor('SIGTERM');
    // A job that was cut off has not completed, however politely it went.
    if (!signalled && (status === 0 || !this.askedToEnd)) this.images.clear();
    return status;
  }

  private async startOrResume(): Promise<Job> {
    const { directory } = this.images;
    const images = this.images.newestFirst();
    if (images.length === 0) return Job.start(this.command, directory);
    for (const image of images) {
      const job = await Job.resume(image, directory);
      if (job.pid === undefined) continue;
      this.say(`resumed from ${image}`);
      const failure = this.hook(this.options.postRestore, job.pid, image, 'restore');
      if (failure) this.say(`the post-restore hook ${failure}`);
      return job;
    }
    const reason = `none of the images in ${directory} can be restored`;
    throw new ForkuError('REFUSED', `${reason}; mend the cause, or remove them to start afresh`);
  }

  private receive(signal: NodeJS.Signals): void {
    if (!this.job) return void this.early.push(signal);
    if (this.savedLast) return;
    if (signal === 'SIGTERM' && this.save('sigterm')) {
      this.savedLast = true;
      // execu mirrors the stop that came before the kill.
      return this.job.signal('SIGKILL');
    }
    this.askedToEnd ||= ASKS_TO_END.includes(signal);
    // The terminal has sent these to the job already.
    if (!SHARES_TERMINAL || !FROM_TERMINAL.includes(signal)) this.job.signal(signal);
    if (signal === 'SIGTERM') this.job.signal('SIGCONT');
  }

  private save(reason: Reason): boolean {
    const pid = this.job?.isRunning && !this.savedLast ? this.job.pid : undefined;
    if (pid === undefined) return false;
    try {
      const path = this.images.nextPath();
      const failure = this.hook(this.options.preCapture, pid, path, reason);
      if (failure) throw new ForkuError('REFUSED', `the pre-capture hook ${failure}`);
      saveJob(pid, path, reason === 'sigterm');
      this.images.prune();
      if (reason === 'sigterm') this.say(`saved as ${path}`);
      return true;
    } catch (cause) {
      const error = ForkuError.from(cause);
      if (error.code !== 'NO_PROCESS') this.say(`the job was not saved: ${error.message}`);
      return false;
    }
  }

  /** Runs a hook to its end, and says how it failed, if it did. Its output goes to stderr. */
  private hook(command: string | undefined, pid: number, image: string, reason: string) {
    if (command === undefined) return undefined;
    const facts = { FORKU_PID: String(pid), FORKU_IMAGE: image, FORKU_REASON: reason };
    const env = { ...process.env, ...facts, FORKU_STORE: this.images.directory };
    const { status, signal, error } = spawnSync('/bin/sh', ['-c', command], {
      env,
      stdio: ['ignore', STDERR, STDERR],
    });
    if (error) return `did not start (${error.message})`;
    return status === 0 ? undefined : `ended with ${signal ?? `status ${status}`}`;
  }
}
