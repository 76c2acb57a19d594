// Stops every thread of a process, without a signal, and lets them go again.
import { existsSync } from 'node:fs';
import { attempt, errnoOf, ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Fd } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { hasExited } from '../linux/pidfd.js';
import { Fields, listNumbers, parseStat, tryReadProc } from '../linux/procfs.js';
import { processEnded, Tracee } from '../linux/ptrace.js';
import { CODE_SEGMENT_64, type Registers } from '../linux/x86-64.js';
import { undoInterruption } from './interrupted.js';
import { is32Bit, mayNotTrace, refuseTraced } from './vet.js';

const DEADLINE_SECONDS = 5;
/** How long the other threads stay stopped for one that is in an uninterruptible wait. */
const PATIENCE_MILLIS = 100;
const SEIZE_ATTEMPTS = 8;
const WAIT_MICROS = 1000;
const REAP_MICROS = 200_000;
const CHANGING = 'its threads kept changing';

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
  /** Whether the calls that the stop has broken have been mended. If not, letting go does that. */
  settled = false;
  private readonly tracees = new Map<number, Tracee>();
  /** Those whose stop has been waited for. */
  private readonly halted = new Set<Tracee>();
  /** The ids that need no seizing. */
  private readonly seen = new Set<number>();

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
      frozen.releaseHeir();
      if (hasExited(pidfd)) throw processEnded();
      const errno = errnoOf(error);
      throw errno === C.ESRCH || errno === C.ENOENT ? new Unsettled(CHANGING) : error;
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
    const { seen } = this;
    for (;;) {
      const fresh = listNumbers(`/proc/${this.pid}/task`).filter((tid) => !seen.has(tid));
      if (fresh.length === 0) return;
      fresh.forEach((tid) => seen.add(tid));
      const seized = fresh.flatMap((tid) => this.seize(tid) ?? []);
      for (const tracee of seized) if (tracee.isAttached) this.awaitStop(tracee, deadline, slow);
    }
  }

  private seize(tid: number, attemptsLeft = SEIZE_ATTEMPTS): Tracee | undefined {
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
      // An exec by another thread gives this too, as it takes over the main thread's id.
      if (attemptsLeft > 1) return this.seize(tid, attemptsLeft - 1);
      throw mayNotTrace();
    }
  }

  private awaitStop(tracee: Tracee, deadline: number, slow?: SlowThread): void {
    const task = this.task(tracee.tid);
    for (let patience = performance.now() + PATIENCE_MILLIS; ;) {
      const stop = tracee.wait(WAIT_MICROS);
      if (stop?.kind === 'gone') return;
      if (stop?.kind === 'trap') {
        this.stopped ||= stop.jobControl;
        this.halted.add(tracee);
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
      if (state === 'D' && performance.now() > patience) {
        this.releaseAllBut(tracee);
        patience = performance.now() + PATIENCE_MILLIS;
      }
      if (performance.now() < deadline) continue;
      const reason = `thread ${tracee.tid} is in an uninterruptible wait`;
      throw new ForkuError('TIMEOUT', `${reason}, and did not stop in ${DEADLINE_SECONDS} s`);
    }
  }

  /** The slow thread may even be waiting for them. They are seized again once it has stopped. */
  private releaseAllBut(slow: Tracee): void {
    for (const [tid, tracee] of this.tracees) {
      if (tracee === slow || !tracee.isAttached) continue;
      this.releaseOnceStopped(tracee, 0);
      if (tracee.isAttached) continue;
      this.tracees.delete(tid);
      this.seen.delete(tid);
    }
  }

  /** Does nothing to a thread that is not stopped. */
  private release(tracee: Tracee, signal = 0): void {
    const registers = this.settled ? undefined : attempt(() => tracee.getRegisters());
    if (registers && undoInterruption(registers)) attempt(() => tracee.setRegisters(registers));
    tracee.detach(signal);
  }

  /** A stop that has not been waited for may hold a signal, which must not be lost. */
  private releaseOnceStopped(tracee: Tracee, micros: number): void {
    const stop = this.halted.has(tracee) ? undefined : tracee.wait(micros);
    if (stop?.kind === 'gone' || (!stop && !this.halted.has(tracee))) return;
    this.halted.delete(tracee);
    this.release(tracee, stop?.kind === 'signal' ? stop.signal : 0);
  }

  /** A thread that execs takes over the main thread's id, and is still ours under that one. */
  private releaseHeir(): void {
    const tracer = attempt(() => Fields.read(`/proc/${this.pid}/status`))?.number('TracerPid');
    if (tracer !== trySyscall(SYS.gettid)) return;
    const known = [...Tracee.attached].find(({ tid }) => tid === this.pid);
    const heir = known ?? new Tracee(this.pid);
    heir.interrupt();
    this.releaseOnceStopped(heir, REAP_MICROS);
  }

  private readThreads(): void {
    let held = 0;
    // Held threads keep their ids. If these are still the process's, none had been recycled.
    for (const tracee of this.tracees.values()) {
      if (!tracee.isAttached) continue;
      const task = this.task(tracee.tid);
      if (!existsSync(task)) throw new Unsettled(CHANGING);
      held++;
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
    // A listing of threads can skip some while others are ending.
    if (this.main.status.number('Threads') !== held) throw new Unsettled(CHANGING);
  }

  /** Lets every thread go. It is safe to call again. */
  [Symbol.dispose](): void {
    const held = (): Tracee[] => [...this.tracees.values()].filter((tracee) => tracee.isAttached);
    for (const tracee of this.halted) if (tracee.isAttached) this.release(tracee);
    this.halted.clear();
    // What is left is dying, or yet to stop. The main thread is reported only after the others.
    const isMain = (tracee: Tracee): number => Number(tracee.tid === this.pid);
    const deadline = performance.now() + REAP_MICROS / 1000;
    for (const tracee of held().sort((a, b) => isMain(a) - isMain(b))) {
      this.releaseOnceStopped(tracee, Math.max(0, deadline - performance.now()) * 1000);
    }
    this.tracees.clear();
  }
}
