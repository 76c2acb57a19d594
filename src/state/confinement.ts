// Seccomp filters and no_new_privs, which a copy must never lose.
import { required } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Thread } from '../generated/proto.js';
import { judgeCall } from '../linux/seccomp.js';
import type { Fields } from '../linux/procfs.js';
import { pack, type Values } from '../linux/struct.js';
import type { Registers } from '../linux/x86-64.js';
import { PARASITE } from '../plan/parasite.js';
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

const INSTALLERS = [
  { number: SYS.seccomp, first: C.SECCOMP_SET_MODE_FILTER, second: 0 },
  { number: SYS.prctl, first: C.PR_SET_SECCOMP, second: C.SECCOMP_MODE_FILTER },
];

function allAllow(filters: readonly Uint8Array[], number: number, ...args: number[]): boolean {
  return filters.every((filter) => judgeCall(filter, number, args.map(BigInt)) === 'allows');
}

/** For each filter, a call that the earlier ones let install it. */
function installers(filters: readonly Uint8Array[]) {
  return filters.map((_, index) =>
    INSTALLERS.find((i) => allAllow(filters.slice(0, index), i.number, i.first, i.second)),
  );
}

/** An upper bound on the resident memory that `confine` takes. */
export function filtersSize({ seccompFilters }: Thread): number {
  const overhead = STRUCT.plan_filter.size + STRUCT.sock_fprog.size + STRUCT.plan_return.size;
  return seccompFilters.reduce((sum, filter) => sum + filter.length + overhead, overhead);
}

/**
 * Arranges for a thread's filters to go in as it enters the program. Gives the registers for its
 * signal frame, and the list to install before that, or 0. Filters that forbid rt_sigreturn go in
 * after the frame instead, which is safe because such a thread was captured with no handlers.
 */
export function confine(image: PlanImage, thread: Thread, registers: Registers) {
  const { seccompFilters: filters } = thread;
  const calls: Values<keyof typeof STRUCT.plan_filter.fields>[] = installers(filters).map(
    (installer, index) => {
      const filter = required(filters[index], 'filter');
      const program = {
        len: filter.length / STRUCT.sock_filter.size,
        filter: image.resident(filter),
      };
      return {
        ...required(installer, 'filter'),
        program: image.resident(pack(STRUCT.sock_fprog, program)),
      };
    },
  );
  if (thread.seccompStrict) calls.push({ number: SYS.seccomp, first: C.SECCOMP_SET_MODE_STRICT });
  const last = calls.at(-1);
  if (!last) return { registers, filters: 0n };
  const early = allAllow(filters, SYS.rt_sigreturn);
  last.then = early ? C.PLAN_THEN_FRAME : C.PLAN_THEN_RETURN;
  const list = image.resident(Buffer.concat(calls.map((call) => pack(STRUCT.plan_filter, call))));
  if (early) return { registers, filters: list };
  const rsp = image.resident(pack(STRUCT.plan_return, registers));
  return {
    registers: { ...registers, rip: image.address + PARASITE.confine, rbx: list, rsp },
    filters: 0n,
  };
}

/** The call that a restore would have to make under these filters, and may not. */
function forbiddenCall(filters: readonly Uint8Array[], status: Fields): string | undefined {
  if (status.mask('SigCgt') && !allAllow(filters, SYS.rt_sigreturn)) return 'rt_sigreturn';
  return installers(filters).includes(undefined) ? 'adding filters' : undefined;
}

export const confinement: StateKind = {
  observeThread(_caller, frozen, thread, { obstacles }) {
    const { tracee, status } = frozen;
    thread.noNewPrivs = status.number('NoNewPrivs') === 1;
    thread.seccompStrict = status.number('Seccomp') === C.SECCOMP_MODE_STRICT;
    thread.seccompFilters = readFilters(frozen);
    thread.inheritedFilters = status.number('Seccomp_filters') - thread.seccompFilters.length;
    const call = forbiddenCall(thread.seccompFilters, status);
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
