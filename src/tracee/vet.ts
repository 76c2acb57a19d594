// Refuses, before touching it, a process that we cannot take hold of.
import { attempt, ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { Fd, pollFd, readAt } from '../linux/fd.js';
import { printable } from '../linux/names.js';
import { trySyscall } from '../linux/native.js';
import { Fields, parseStat, readLink, toBytes, tryReadProc } from '../linux/procfs.js';
import { cString } from '../linux/struct.js';
import { sleep } from '../linux/time.js';

const KILL_BIT = 1n << BigInt(C.SIGKILL - 1);
const EXIT_MILLIS = 1000;
const HANDOVER_MILLIS = 200;
const PAGER_NAMES = ['forku-pager', 'forku-guard'];
const ELF_CLASS_32 = Buffer.from('\x7fELF\x01', 'latin1');

export function is32Bit(): ForkuError {
  return new ForkuError('UNSUPPORTED', 'it is a 32-bit process; only x86-64 works', C.ENOEXEC);
}

export function mayNotTrace(): ForkuError {
  const remedy = 'it must be your own and dumpable, and forku check must pass';
  return new ForkuError('NOT_PERMITTED', `not permitted to trace it; ${remedy}`);
}

/** Throws if the thread with this status has a tracer. */
export function refuseTraced(status: Fields): void {
  const tracer = status.number('TracerPid');
  if (!tracer) return;
  const name = printable(toBytes(tryReadProc(`/proc/${tracer}/comm`)?.trimEnd() ?? 'gone'));
  throw new ForkuError('BUSY', `it is traced by ${tracer} (${name}); detach that first`);
}

/** Whether the process has ended or is about to, which is then the cause of whatever has failed. */
export function isEnding(pid: number, pidfd: Fd): boolean {
  const status = new Fields(tryReadProc(`/proc/${pid}/status`) ?? '');
  const killed = (status.mask('ShdPnd') | status.mask('SigPnd')) & KILL_BIT;
  const exiting = status.get('VmSize') === undefined;
  return pollFd(pidfd.number, C.POLLIN, killed || exiting ? EXIT_MILLIS : 0) !== 0;
}

/** The main thread is a zombie for a moment while another thread execs, or while all are ending. */
function readLiving(pid: number) {
  for (const deadline = performance.now() + HANDOVER_MILLIS; ; sleep(1)) {
    const [statText, statusText] = ['stat', 'status'].map((f) => tryReadProc(`/proc/${pid}/${f}`));
    if (!statText || !statusText) throw new ForkuError('NO_PROCESS', 'no such process');
    const [stat, status] = [parseStat(statText), new Fields(statusText)];
    if (!/^[ZX]/.test(status.get('State') ?? '')) return { stat, status };
    if (performance.now() < deadline) continue;
    if (status.number('Threads') <= 1) throw new ForkuError('NO_PROCESS', 'it is a zombie');
    throw new ForkuError('UNSUPPORTED', 'its main thread has exited');
  }
}

/** Any process can give itself the name. */
function isPager(pid: number, status: Fields): boolean {
  if (!PAGER_NAMES.includes(status.get('Name') ?? '')) return false;
  return attempt(() => readLink(`/proc/${pid}/exe`))?.includes('/forku-pager') ?? true;
}

/** Returns the process's status. */
export function vetProcess(pid: number): Fields {
  if (pid === process.pid)
    throw new ForkuError('BAD_REQUEST', 'it is the monitor itself', C.EDEADLK);
  const { stat, status } = readLiving(pid);
  if (Number(stat.flags) & C.PF_KTHREAD)
    throw new ForkuError('BAD_REQUEST', 'it is a kernel thread');
  if (isPager(pid, status)) {
    throw new ForkuError('BAD_REQUEST', 'it is a pager, on which copies depend', C.EDEADLK);
  }
  refuseTraced(status);
  const exe = `/proc/${pid}/exe`;
  using program = attempt(() => Fd.open(exe, C.O_RDONLY));
  if (!program && trySyscall(SYS.readlink, cString(exe), Buffer.alloc(1), 1) === -C.EACCES) {
    throw mayNotTrace();
  }
  const start = program && attempt(() => readAt(program.number, Buffer.alloc(5), 0n));
  if (start?.equals(ELF_CLASS_32)) throw is32Bit();
  return status;
}
