// Capture: pause the target for a fork, and copy the fork afterwards.
import { Cleanup } from '../cleanup.js';
import { ForkuError } from '../errors.js';
import { faultPoint } from '../faults.js';
import { C, SYS } from '../generated/abi.js';
import type { Fate, Process, Thread } from '../generated/proto.js';
import type { Fd } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { openPidfd, sendSignal } from '../linux/pidfd.js';
import { INIT_PID, readLink } from '../linux/procfs.js';
import { processEnded } from '../linux/ptrace.js';
import type { Budget } from '../model/budget.js';
import { Codec } from '../model/codec.js';
import { thisMachine } from '../model/machine.js';
import { SnapshotWriter, type SnapshotParts } from '../model/writer.js';
import { readNamespace } from '../state/identity.js';
import { STATE_KINDS } from '../state/index.js';
import type { Capture, CaptureOptions } from '../state/kind.js';
import type { IsRequester, SlowThread } from '../tracee/freeze.js';
import { Hold, untilSettled } from '../tracee/hold.js';
import type { Caller, Remote } from '../tracee/remote.js';
import { isEnding, vetProcess } from '../tracee/vet.js';
import { isDemandFilled } from './backing.js';
import { Doppelganger } from './doppelganger.js';
import { MemoryCapture, Scouting, type Reusable } from './memory.js';
import { startTracking, takeUnwritten, type TrackingRequest } from './tracking.js';

export interface CaptureRequest extends CaptureOptions {
  pid: number;
  fate: Fate;
  tracking?: TrackingRequest;
}

export interface CaptureResult {
  parts: SnapshotParts;
  /** Whether the next capture can build on this one; with the userfaultfd if that is new. */
  tracked?: { userfault?: number };
  /** Milliseconds for each phase, for the debug log. */
  timings: Record<string, number>;
}

/** From this attempt on, smaps is read during the pause, where it cannot go out of date. */
const SLOW_AND_SURE = 2;
const USERFAULT_LINK = 'anon_inode:[userfaultfd]';
const PROCESS = new Codec<Process>('snapshot.Process');
const THREAD = new Codec<Thread>('snapshot.Thread');

class Attempt implements Capture {
  readonly process = PROCESS.complete({});
  readonly obstacles: string[] = [];
  readonly objects = new Map<string, number>();
  readonly dropped = new Set<string>();
  readonly mountNamespace: bigint;
  private readonly root: string;

  constructor(
    readonly options: CaptureRequest,
    readonly hold: Hold,
    readonly writer: SnapshotWriter,
  ) {
    const { pid, frozen } = hold;
    this.root = readLink(`/proc/${pid}/root`);
    this.mountNamespace = readNamespace(pid, 'mnt')?.inode ?? 0n;
    this.process.pid = pid;
    this.process.innerPid = frozen.main.status.numbers('NSpid').at(-1) ?? pid;
    this.process.stopped = frozen.stopped;
    this.process.threads = frozen.threads.map(() => THREAD.complete({}));
  }

  ownPath(link: string): string {
    if (this.root === '/' || !`${link}/`.startsWith(`${this.root}/`)) return link;
    return link.slice(this.root.length) || '/';
  }

  observeThread(remote: Remote, index: number): void {
    const [frozen, thread] = [this.hold.frozen.threads[index], this.process.threads[index]];
    if (!frozen || !thread) return;
    thread.signalMask = remote.signalMask;
    for (const kind of STATE_KINDS) kind.observeThread?.(remote, frozen, thread, this);
    faultPoint('capture-in-thread');
  }

  refuseObstacles(): void {
    if (this.obstacles.length > 0)
      throw new ForkuError('UNSUPPORTED', this.obstacles.join('. Also, '));
  }
}

function mayFork({ process }: Capture, scouted: Scouting): boolean {
  // An orphan would come back to a target that reaps orphans.
  if (process.attributes?.subreaper || process.innerPid === INIT_PID) return false;
  // The fork could wait for ever for a frozen thread to hear of it, and hides what is registered.
  const hasUserfault = process.openFiles.some(({ label }) => label === USERFAULT_LINK);
  return !hasUserfault && !scouted.areas.some(isDemandFilled);
}

class Capturer {
  private readonly timings: Record<string, number> = {};
  private lap = performance.now();
  private newUserfault: Fd | undefined;
  private tracked = false;

  constructor(
    private readonly request: CaptureRequest,
    private readonly budget: Budget,
    private readonly pidfd: Fd,
    private readonly isRequester?: IsRequester,
  ) {}

  run(attempt: number): CaptureResult {
    const { pid, fate, tracking } = this.request;
    using cleanup = new Cleanup();
    const writer = cleanup.use(new SnapshotWriter(this.budget, tracking?.baseline?.layers));
    const withFlags = attempt > 0 || (tracking?.baseline?.neededFlags ?? true);
    const scouted = attempt < SLOW_AND_SURE ? new Scouting(pid, withFlags) : undefined;
    this.passed('capture-scouted');

    // A target that has asked through the tree runs on once we let go, so there is no second try.
    let onlyChance = false;
    const slow: SlowThread = (task) => (onlyChance = this.isRequester?.(task) || onlyChance);
    const hold = cleanup.use(new Hold(pid, this.pidfd, { slow, vdso: scouted?.vdso }));
    const capture = new Attempt(this.request, hold, writer);
    this.passed('capture-frozen');
    const rest = this.pause(
      capture,
      (!onlyChance && scouted) || new Scouting(pid),
      attempt,
      cleanup,
    );
    // A target that is to stop or die must not run on meanwhile, but is safe if we fail.
    if (fate === 'RESUME') hold[Symbol.dispose]();
    const pauseMicros = Math.round((performance.now() - hold.since) * 1000);
    // The target may have been woken on this very CPU.
    trySyscall(SYS.sched_yield);
    this.passed('capture-released');
    rest?.();
    this.passed('capture-drained');

    if (fate !== 'RESUME') sendSignal(this.pidfd, fate === 'KILL' ? C.SIGKILL : C.SIGSTOP);
    const facts = { capturedAt: BigInt(Date.now()), pauseMicros, machine: thisMachine() };
    return {
      parts: writer.finish({ processes: [capture.process], ...facts }),
      tracked: this.tracked ? { userfault: this.newUserfault?.release() } : undefined,
      timings: this.timings,
    };
  }

  /** All that needs the target itself. Returns the work that the doppelganger leaves for later. */
  private pause(capture: Attempt, scouted: Scouting, attempt: number, cleanup: Cleanup) {
    const { hold } = capture;
    hold.frozen.threads.forEach((thread, index) => {
      if (index === 0) return;
      using remote = hold.enter(thread);
      capture.observeThread(remote, index);
    });
    using remote = hold.enter();
    capture.observeThread(remote, 0);
    // Descriptors come before mappings, which may be of the same nameless files.
    for (const kind of STATE_KINDS) kind.observe?.(remote, capture);
    const memory = new MemoryCapture(capture, scouted);
    memory.takeWhatMissesFork(remote);
    const reusable = this.track(remote, hold, memory, attempt, cleanup);
    this.passed('capture-observed');

    const doppelganger = mayFork(capture, scouted) ? Doppelganger.create(remote, hold) : undefined;
    if (!doppelganger) {
      this.drain(capture, memory, remote, reusable);
      return undefined;
    }
    cleanup.use(doppelganger);
    this.passed('capture-forked');
    return (): void => {
      doppelganger.withdraw();
      this.drain(capture, memory, doppelganger, reusable);
    };
  }

  private track(
    remote: Remote,
    hold: Hold,
    memory: MemoryCapture,
    attempt: number,
    cleanup: Cleanup,
  ) {
    const { tracking } = this.request;
    if (!tracking) return undefined;
    const { userfault, baseline } = tracking;
    const unwritten = userfault && takeUnwritten(userfault, hold.pid, memory.trackable(remote));
    this.tracked = Boolean(unwritten);
    // An earlier attempt has used up the record of what was written.
    if (unwritten)
      return baseline && attempt === 0 ? { pages: baseline.pages, unwritten } : undefined;
    this.newUserfault = startTracking(remote, hold);
    if (!this.newUserfault) return undefined;
    cleanup.use(this.newUserfault);
    this.tracked = Boolean(
      takeUnwritten(this.newUserfault.number, hold.pid, memory.trackable(remote)),
    );
    if (!this.tracked) this.newUserfault.close();
    return undefined;
  }

  private drain(
    capture: Attempt,
    memory: MemoryCapture,
    source: Caller,
    reusable?: Reusable,
  ): void {
    memory.takeRest(source, source instanceof Doppelganger, reusable);
    capture.refuseObstacles();
    for (const kind of STATE_KINDS) kind.examine?.(source, capture);
    // A dead process has no pages, which must not pass for zeros.
    source.call('it ended meanwhile', SYS.getpid);
    this.passed('capture-examined');
  }

  private passed(point: Parameters<typeof faultPoint>[0]): void {
    const now = performance.now();
    this.timings[point.replace('capture-', '')] = Math.round((now - this.lap) * 100) / 100;
    this.lap = now;
    faultPoint(point);
  }
}

/** Blocks, and must not be called on a thread that serves the tree. Call `reapDoppelgangers` after. */
export function capture(
  request: CaptureRequest,
  budget: Budget,
  isRequester?: IsRequester,
): CaptureResult {
  using pidfd = openPidfd(request.pid);
  vetProcess(request.pid);
  try {
    return untilSettled((attempt) =>
      new Capturer(request, budget, pidfd, isRequester).run(attempt),
    );
  } catch (error) {
    throw isEnding(request.pid, pidfd) ? processEnded() : error;
  }
}
