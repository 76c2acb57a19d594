// Refuses, before touching it, a process that we cannot take hold of.
import { attempt, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import { Fd, readAt } from '../linux/fd.js';
import { printable } from '../linux/names.js';
import { Fields, parseStat, toBytes, tryReadProc } from '../linux/procfs.js';

const ELF_CLASS_32 = Buffer.from('\x7fELF\x01', 'latin1');

export function is32Bit(): ForkuError {
  return new ForkuError('UNSUPPORTED', 'it is a 32-bit process; only x86-64 works', C.ENOEXEC);
}

/** Throws if the thread with this status has a tracer. */
export function refuseTraced(status: Fields): void {
  const tracer = status.number('TracerPid');
  if (!tracer) return;
  const name = printable(toBytes(tryReadProc(`/proc/${tracer}/comm`)?.trimEnd() ?? 'gone'));
  throw new ForkuError('BUSY', `it is traced by ${tracer} (${name}); detach that first`);
}

/** Returns the process's status. */
export function vetProcess(pid: number): Fields {
  if (pid === process.pid)
    throw new ForkuError('BAD_REQUEST', 'it is the monitor itself', C.EDEADLK);
  const [statText, statusText] = ['stat', 'status'].map((f) => tryReadProc(`/proc/${pid}/${f}`));
  if (!statText || !statusText) throw new ForkuError('NO_PROCESS', 'no such process');
  const [stat, status] = [parseStat(statText), new Fields(statusText)];
  if (Number(stat.flags) & C.PF_KTHREAD)
    throw new ForkuError('BAD_REQUEST', 'it is a kernel thread');
  if (stat.state === 'Z' || stat.state === 'X') {
    if (status.number('Threads') <= 1) throw new ForkuError('NO_PROCESS', 'it is a zombie');
    throw new ForkuError('UNSUPPORTED', 'its main thread has exited');
  }
  if (status.get('Name') === 'forku-pager' || status.get('Name') === 'forku-guard') {
    throw new ForkuError('BAD_REQUEST', 'it is a pager, on which copies depend', C.EDEADLK);
  }
  refuseTraced(status);
  using program = attempt(() => Fd.open(`/proc/${pid}/exe`, C.O_RDONLY));
  const start = program && attempt(() => readAt(program.number, Buffer.alloc(5), 0n));
  if (start?.equals(ELF_CLASS_32)) throw is32Bit();
  return status;
}
