// The doppelganger: a fork of the target that never runs program code, and that we read at leisure.
import { attempt } from '../errors.js';
import { faultPoint } from '../faults.js';
import { C, SYS } from '../generated/abi.js';
import { isEnabled } from '../linux/features.js';
import { Memory } from '../linux/memory.js';
import { trySyscall } from '../linux/native.js';
import { processEnded, type Tracee } from '../linux/ptrace.js';
import type { Hold } from '../tracee/hold.js';
import { Caller, type Remote } from '../tracee/remote.js';

const WAIT_MICROS = 1_000_000;
const ALL_DESCRIPTORS = 2 ** 32 - 1;

function awaitStop(tracee: Tracee): 'stopped' | 'gone' {
  for (;;) {
    const stop = tracee.wait(WAIT_MICROS);
    if (stop) return stop.kind === 'gone' ? 'gone' : 'stopped';
  }
}

/** Its id is safe to use: it cannot be recycled before we have waited for it. */
function kill(tracee: Tracee): void {
  if (tracee.isAttached) trySyscall(SYS.kill, tracee.tid, C.SIGKILL);
}

function reap(tracee: Tracee): void {
  while (tracee.isAttached) awaitStop(tracee);
}

/** Killed doppelgangers. Tearing down a large one takes as long as the fork, so nobody waits. */
const dying: Tracee[] = [];

export function reapDoppelgangers(): void {
  dying.splice(0).forEach(reap);
}

/** A process of our making. If we die, the stub makes it exit. */
class Offspring extends Caller {
  constructor(
    tracee: Tracee,
    memory: Memory,
    hold: Hold,
    private readonly page: bigint,
  ) {
    super(tracee, memory, hold.stub, hold.frozen.main.registers, 'doomed');
  }

  scratch(): bigint {
    return this.page;
  }

  fork(flags: number): Tracee | undefined {
    return this.issue('doomed', SYS.clone, [flags]).child;
  }
}

export class Doppelganger extends Offspring implements Disposable {
  /**
   * Undefined if the target cannot fork. A short-lived intermediate does the fork, so that the
   * doppelganger is an orphan, and never a child that the target could see or would have to reap.
   */
  static create(remote: Remote, hold: Hold): Doppelganger | undefined {
    const page = remote.scratch();
    const between = isEnabled('fork') ? remote.spawn(C.CLONE_VM | C.CLONE_FILES) : undefined;
    if (!between) return undefined;
    let tracee: Tracee | undefined;
    try {
      if (awaitStop(between) === 'gone') throw processEnded();
      faultPoint('capture-intermediate');
      tracee = new Offspring(between, hold.memory, hold, page).fork(C.CLONE_FILES);
    } finally {
      kill(between);
      reap(between);
    }
    if (!tracee) return undefined;
    const memory = awaitStop(tracee) === 'stopped' && attempt(() => new Memory(tracee.tid));
    if (memory) return new Doppelganger(tracee, memory, hold, page);
    kill(tracee);
    reap(tracee);
    return undefined;
  }

  /** Lets go of the target's descriptors, and leaves the process group that Ctrl-C reaches. */
  withdraw(): void {
    const args = [0, ALL_DESCRIPTORS, C.CLOSE_RANGE_UNSHARE];
    this.call('cannot drop the descriptors of its fork', SYS.close_range, ...args);
    this.tryCall(SYS.setsid);
  }

  [Symbol.dispose](): void {
    this.memory[Symbol.dispose]();
    kill(this.tracee);
    dying.push(this.tracee);
  }
}
