// Seccomp filters and no_new_privs, which a copy must never lose.
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Thread } from '../generated/proto.js';
import { judgeCall } from '../linux/seccomp.js';
import { pack } from '../linux/struct.js';
import type { PlanImage } from '../plan/image.js';
import type { FrozenThread } from '../tracee/freeze.js';
import type { StateKind } from './kind.js';

/** None for a thread whose filters we have too, and so cannot read. */
export function readFilters({ tracee, status, options }: FrozenThread): Buffer[] {
  const count = options & C.PTRACE_O_SUSPEND_SECCOMP ? status.number('Seccomp_filters') : 0;
  return Array.from({ length: count }, (_, index) => {
    const length = tracee.request(C.PTRACE_SECCOMP_GET_FILTER, index, null);
    const program = Buffer.alloc(length * STRUCT.sock_filter.size);
    tracee.request(C.PTRACE_SECCOMP_GET_FILTER, index, program);
    return program;
  });
}

/** The call that a restore would have to make under one of these filters, and may not. */
function forbiddenCall(filters: readonly Uint8Array[]): string | undefined {
  if (filters.some((filter) => judgeCall(filter, SYS.rt_sigreturn) !== 'allows'))
    return 'rt_sigreturn';
  const install = [BigInt(C.SECCOMP_SET_MODE_FILTER)];
  const earlier = filters.slice(0, -1);
  return earlier.every((f) => judgeCall(f, SYS.seccomp, install) === 'allows')
    ? undefined
    : 'seccomp';
}

/** An upper bound on the resident memory that `placeFilters` takes. */
export function filtersSize({ seccompFilters }: Thread): number {
  const overhead = STRUCT.plan_filter.size + STRUCT.sock_fprog.size;
  return seccompFilters.reduce((sum, filter) => sum + filter.length + overhead, overhead);
}

/** The address of the list that the parasite installs as the thread enters the program, or 0. */
export function placeFilters(image: PlanImage, thread: Thread): bigint {
  const entries = thread.seccompFilters.map((filter) => {
    const len = filter.length / STRUCT.sock_filter.size;
    const program = image.resident(
      pack(STRUCT.sock_fprog, { len, filter: image.resident(filter) }),
    );
    return { operation: Number(C.SECCOMP_SET_MODE_FILTER), program };
  });
  if (thread.seccompStrict) entries.push({ operation: C.SECCOMP_SET_MODE_STRICT, program: 0n });
  const packed = entries.map((entry, index) =>
    pack(STRUCT.plan_filter, { ...entry, last: Number(index === entries.length - 1) }),
  );
  return packed.length ? image.resident(Buffer.concat(packed)) : 0n;
}

export const confinement: StateKind = {
  observeThread(_caller, frozen, thread, { obstacles }) {
    const { tracee, status } = frozen;
    thread.noNewPrivs = status.number('NoNewPrivs') === 1;
    thread.seccompStrict = status.number('Seccomp') === C.SECCOMP_MODE_STRICT;
    thread.seccompFilters = readFilters(frozen);
    thread.inheritedFilters = status.number('Seccomp_filters') - thread.seccompFilters.length;
    const call = forbiddenCall(thread.seccompFilters);
    if (call) {
      obstacles.push(
        `the seccomp filter of thread ${tracee.tid} forbids ${call}, which restore needs`,
      );
    }
  },

  restore({ threads, options }) {
    for (const { state, setup } of threads) {
      // Without the capabilities that it is about to drop, a thread may filter only so.
      const unprivileged = options.isolation === 'PID_AND_USER_NAMESPACES';
      if (state.noNewPrivs || (unprivileged && state.seccompFilters.length > 0)) {
        setup.call('cannot set no_new_privs', SYS.prctl, [C.PR_SET_NO_NEW_PRIVS, 1]);
      }
    }
  },
};
