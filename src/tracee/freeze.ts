// Stops every thread of a process, without a signal, and lets them go again.
import { existsSync } from 'node:fs';
import { attempt, errnoOf, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import type { Fd } from '../linux/fd.js';
import { hasExited } from '../linux/pidfd.js';
import { Fields, listNumbers, parseStat, tryReadProc } from '../linux/procfs.js';
import { processEnded, Tracee } from '../linux/ptrace.js';
import { CODE_SEGMENT_64, type Registers } from '../linux/x86-64.js';
import { is32Bit, refuseTraced } from './vet.js';

const DEADLINE_SECONDS = 5;
const WAIT_MICROS = 1000;
const REAP_MICROS = 200_000;

/** The process changed under us in a way that another attempt can get past. */
export class Unsettled extends ForkuError {
  constructor(reason: string) {
    super('BUSY', `${reason}; try again`, C.EAGAIN);
  }
}

export interface FrozenThread {
  readonly tracee: Tracee;
  /** Its directory in /proc. */
  readonly task: string;
  readonly status: Fields;
  /** The PTRACE_O_* options that it needs while we run code in it. */
  options: number;
  /** What it will resume with. */
  registers: Registers;
}

/** Told, repeatedly, of a thread that is slow to stop. */
export type SlowThread = (task: string) => void;

/** Says whether a slow thread is itself waiting for the tree to answer the request at hand. */
export type IsRequester = (task: string) => boolean;

export class Frozen implements Disposable {
  /** The main thread first. */
  readonly threads: FrozenThread[] = [];
  /** Whether job control had stopped the process. */
  stopped = false;
  private readonly tracees = new Map<number, Tracee>();

  private constructor(
    readonly pid: number,
    readonly pidfd: Fd,
  ) {}

  static freeze(pid: number, pidfd: Fd, slow?: SlowThread): Frozen {
    const frozen = new Frozen(pid, pidfd);
    try {
      frozen.stopAll(slow);
      frozen.readThreads();
      return frozen;
    } catch (error) {
      frozen[Symbol.dispose]();
      throw hasExited(pidfd) ? processEnded() : error;
    }
  }

  get main(): FrozenThread {
    return this.threads[0] as FrozenThread;
  }

  private task(tid: number): string {
    return `/proc/${this.pid}/task/${tid}`;
  }

  /** A thread can start another until it has stopped, so look again until nothing is new. */
  private stopAll(slow?: SlowThread): void {
    const deadline = performance.now() + DEADLINE_SECONDS * 1000;
    const seen = new Set<number>();
    for (;;) {
      const fresh = listNumbers(`/proc/${this.pid}/task`).filter((tid) => !seen.has(tid));
      if (fresh.length === 0) return;
      fresh.forEach((tid) => seen.add(tid));
      const seized = fresh.flatMap((tid) => this.seize(tid) ?? []);
      for (const tracee of seized) this.awaitStop(tracee, deadline, slow);
    }
  }

  private seize(tid: number): Tracee | undefined {
    try {
      const tracee = Tracee.seize(tid);
      if (tracee) this.tracees.set(tid, tracee);
      return tracee;
    } catch (error) {
      const status = attempt(() => Fields.read(`${this.task(tid)}/status`));
      // A thread on its way out cannot be seized.
      if (!status || /^[ZX]/.test(status.get('State') ?? '')) return undefined;
      refuseTraced(status);
      if (errnoOf(error) !== C.EPERM) throw error;
      const remedy = 'it must be your own and dumpable, and forku check must pass';
      throw new ForkuError('NOT_PERMITTED', `not permitted to trace it; ${remedy}`);
    }
  }

  private awaitStop(tracee: Tracee, deadline: number, slow?: SlowThread): void {
    const task = this.task(tracee.tid);
    for (;;) {
      const stop = tracee.wait(WAIT_MICROS);
      if (stop?.kind === 'gone') return;
      if (stop?.kind === 'trap') {
        this.stopped ||= stop.jobControl;
        return;
      }
      if (stop) {
        // A signal came first. Delivering it uses up our request, so make that again.
        tracee.interrupt();
        tracee.resume('trap', stop.kind === 'signal' ? stop.signal : 0);
        continue;
      }
      const { state } = parseStat(tryReadProc(`${task}/stat`) ?? '');
      if (state === 'Z' && tracee.tid === this.pid) throw new Unsettled('its main thread exited');
      slow?.(task);
      if (performance.now() < deadline) continue;
      const reason = `thread ${tracee.tid} is in an uninterruptible wait`;
      throw new ForkuError('TIMEOUT', `${reason}, and did not stop in ${DEADLINE_SECONDS} s`);
    }
  }

  private readThreads(): void {
    // Held threads keep their ids. If these are still the process's, none had been recycled.
    for (const tracee of this.tracees.values()) {
      if (!tracee.isAttached) continue;
      const task = this.task(tracee.tid);
      if (!existsSync(task)) throw new Unsettled('its threads kept changing');
      const registers = tracee.getRegisters();
      // io_uring's workers are the kernel's, and have never had a stack.
      if (registers.rsp === 0n && registers.rip === 0n) continue;
      if (registers.cs !== CODE_SEGMENT_64) throw is32Bit();
      const thread = { tracee, task, registers, status: Fields.read(`${task}/status`), options: 0 };
      if (tracee.tid === this.pid) this.threads.unshift(thread);
      else this.threads.push(thread);
    }
    if (hasExited(this.pidfd)) throw processEnded();
    if (this.threads[0]?.tracee.tid !== this.pid) throw new Unsettled('its main thread changed');
  }

  /** Lets every thread go. It is safe to call again. */
  [Symbol.dispose](): void {
    const held = (): Tracee[] => [...this.tracees.values()].filter((tracee) => tracee.isAttached);
    for (const tracee of held()) tracee.detach();
    // What is left is dying, or yet to stop. The main thread is reported only after the others.
    const isMain = (tracee: Tracee): number => Number(tracee.tid === this.pid);
    const deadline = performance.now() + REAP_MICROS / 1000;
    for (const tracee of held().sort((a, b) => isMain(a) - isMain(b))) {
      const stop = tracee.wait(Math.max(0, deadline - performance.now()) * 1000);
      if (stop && stop.kind !== 'gone') tracee.detach(stop.kind === 'signal' ? stop.signal : 0);
    }
    this.tracees.clear();
  }
}
