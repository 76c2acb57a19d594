// Directory, umask, limits and scheduling: the foster's own, unless the restore is --as-captured.
import { ForkuError, required } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Limit } from '../generated/proto.js';
import { printable } from '../linux/names.js';
import { trySyscall } from '../linux/native.js';
import { readLink, readProc, toBytes } from '../linux/procfs.js';
import { cString, pack } from '../linux/struct.js';
import type { StateKind } from './kind.js';

export const UNLIMITED = (1n << 64n) - 1n;
const SCHED_ATTR_SIZE = 48;
const MAX_CPU_SET_SIZE = 1024;
const LIMIT_LINE = /^Max (.*?) +(\d+|unlimited) +(\d+|unlimited)/gm;

/** By resource number. Unlike prlimit, /proc answers for a process of any user. */
export function readLimits(pid: number | 'self'): (Limit & { name: string })[] {
  const value = (text = ''): bigint => (text === 'unlimited' ? UNLIMITED : BigInt(text));
  const lines = [...readProc(`/proc/${pid}/limits`).matchAll(LIMIT_LINE)];
  return lines.map(([, name = '', soft, hard]) => ({ name, soft: value(soft), hard: value(hard) }));
}

/** A lower hard limit is no loss to a program as long as its soft limit fits. */
function fitLimit({ soft, hard }: Limit, resource: number, ceiling = hard): Buffer {
  if (soft > ceiling && resource === C.RLIMIT_NOFILE) {
    throw new ForkuError(
      'REFUSED',
      `its limit of ${soft} open files is above the foster's hard limit`,
    );
  }
  const lower = (limit: bigint): bigint => (limit < ceiling ? limit : ceiling);
  return pack(STRUCT.rlimit, { rlim_cur: lower(soft), rlim_max: lower(hard) });
}

export const context: StateKind = {
  observeThread(_caller, { tracee }, thread) {
    thread.scheduling = Buffer.alloc(SCHED_ATTR_SIZE);
    trySyscall(SYS.sched_getattr, tracee.tid, thread.scheduling, SCHED_ATTR_SIZE, 0);
    const cpus = Buffer.allocUnsafe(MAX_CPU_SET_SIZE);
    const size = trySyscall(SYS.sched_getaffinity, tracee.tid, cpus.length, cpus);
    thread.affinity = new Uint8Array(cpus.subarray(0, Math.max(0, size)));
  },

  examine({ memory: { pid } }, capture) {
    capture.process.context = {
      directory: toBytes(capture.ownPath(readLink(`/proc/${pid}/cwd`))),
      umask: capture.hold.frozen.main.status.number('Umask', 8),
      limits: readLimits(pid).map(({ soft, hard }) => ({ soft, hard })),
    };
  },

  restore(restoration) {
    const { state, options, check, process, finish, threads } = restoration;
    if (!options.asCaptured) return;
    const { directory, umask, limits } = required(state.context, 'context');
    const failure = `cannot enter the directory ${printable(directory)}`;
    const into = restoration.helper();
    // The dot has the right to search it checked now.
    const path = cString(Buffer.concat([directory, Buffer.from('/.')]));
    check.call(failure, SYS.open, [path, C.O_PATH | C.O_DIRECTORY | C.O_CLOEXEC], { into });
    process.call(failure, SYS.fchdir, [into]);
    process.attempt(SYS.umask, [umask]);
    limits.forEach((limit, resource) => {
      const value = fitLimit(limit, resource, options.hardLimits?.[resource]);
      finish.call('cannot set a limit', SYS.prlimit64, [0, resource, value, 0]);
    });
    // These take what the foster is allowed: it may lack the CPUs, or the right to a priority.
    for (const { state: thread, setup } of threads) {
      setup.attempt(SYS.sched_setattr, [0, thread.scheduling, 0]);
      setup.attempt(SYS.sched_setaffinity, [0, thread.affinity.length, thread.affinity]);
    }
  },
};
