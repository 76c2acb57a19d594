// Takes hold of a running process: frozen, settled, and ready for calls to be made in it.
import { Cleanup } from '../cleanup.js';
import { ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import type { Fd } from '../linux/fd.js';
import type { Area } from '../linux/maps.js';
import { Memory } from '../linux/memory.js';
import { Fields } from '../linux/procfs.js';
import { rangeAt } from '../linux/ranges.js';
import { sleep } from '../linux/time.js';
import { PAGE_SIZE } from '../linux/x86-64.js';
import { isPlan } from '../plan/arena.js';
import { Frozen, Unsettled, type FrozenThread, type SlowThread } from './freeze.js';
import { findSleepers, settle, type Sleeper } from './interrupted.js';
import { Remote } from './remote.js';
import { Stub } from './stub.js';

const ATTEMPTS = 8;
const DISPATCH_CONFIG_SIZE = 32;

/** Filters that we have too, as in a container. They let through all that we do. */
export const OWN_FILTERS = Fields.read('/proc/self/status').number('Seccomp_filters');

/** Keeps a seccomp filter from judging our calls, or refuses the thread. */
function admit(thread: FrozenThread): void {
  const { status, tracee } = thread;
  if (status.get('x86_Thread_features')?.includes('shstk')) {
    throw new ForkuError('UNSUPPORTED', 'it uses a shadow stack');
  }
  const dispatch = Buffer.alloc(DISPATCH_CONFIG_SIZE);
  tracee.tryRequest(C.PTRACE_GET_SYSCALL_USER_DISPATCH_CONFIG, dispatch.length, dispatch);
  if (dispatch[0]) throw new ForkuError('UNSUPPORTED', 'it intercepts its own system calls');
  if (!status.number('Seccomp')) return;
  if (OWN_FILTERS && status.number('Seccomp_filters') === OWN_FILTERS) return;
  thread.options = C.PTRACE_O_SUSPEND_SECCOMP;
  if (tracee.tryRequest(C.PTRACE_SETOPTIONS, 0, thread.options | C.PTRACE_O_TRACESYSGOOD) < 0) {
    const remedy = 'run the monitor with CAP_SYS_ADMIN, and under no filter itself';
    throw new ForkuError('NOT_PERMITTED', `it has a seccomp filter; ${remedy}`);
  }
}

export interface HoldHooks {
  /** Where the vDSO was a moment ago, which spares reading the maps during the pause. */
  vdso?: Area;
  slow?: SlowThread;
  /** Runs once all threads have stopped, and may move them on to a better place. */
  frozen?: (frozen: Frozen) => void;
}

export class Hold implements Disposable {
  readonly sleepers: Map<number, Sleeper>;
  /** When the pause began, by performance.now. */
  readonly since: number;
  readonly frozen: Frozen;
  readonly memory: Memory;
  readonly stub: Stub;
  private readonly cleanup = new Cleanup();

  constructor(
    readonly pid: number,
    readonly pidfd: Fd,
    hooks: HoldHooks = {},
  ) {
    this.sleepers = findSleepers(pid);
    this.since = performance.now();
    try {
      this.frozen = this.cleanup.use(Frozen.freeze(pid, pidfd, hooks.slow));
      this.memory = this.cleanup.use(new Memory(pid));
      for (const thread of this.frozen.threads) {
        settle(thread, this.memory, this.sleepers.get(thread.tracee.tid));
      }
      this.frozen.settled = true;
      hooks.frozen?.(this.frozen);
      this.frozen.threads.forEach(admit);
      this.stub = this.cleanup.use(Stub.install(this.memory, hooks.vdso));
      for (const { rip } of this.frozen.threads.map(({ registers }) => registers)) {
        const inOurCode = isPlan(rip & -PAGE_SIZE, this.memory) || rangeAt([this.stub.range], rip);
        if (inOurCode) throw new Unsettled('it is still being restored');
      }
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  enter(thread: FrozenThread = this.frozen.main): Remote {
    return new Remote(thread, this.memory, this.stub);
  }

  /** Ends the pause. It is safe to call again. */
  [Symbol.dispose](): void {
    this.cleanup[Symbol.dispose]();
  }
}

/** Repeats `action` while the process is unsettled. It is told which attempt this is, from 0. */
export function untilSettled<T>(action: (attempt: number) => T): T {
  for (let attempt = 0; ; attempt++) {
    try {
      return action(attempt);
    } catch (error) {
      if (!(error instanceof Unsettled) || attempt === ATTEMPTS) throw error;
      sleep(attempt ** 2);
    }
  }
}
