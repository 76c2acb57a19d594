// A foster that writes its own PID to a snapshot is taken over only once it has closed that file.
// By then a shell has undone its redirection, so the copy's stdout is the real one.
import { attempt, ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { listNumbers, readLink } from '../linux/procfs.js';
import { processEnded } from '../linux/ptrace.js';
import { NO_CALL, pendingErrno, SYSCALL_SIZE } from '../linux/x86-64.js';
import type { FrozenThread } from '../tracee/freeze.js';
import { stepToSyscall } from '../tracee/remote.js';

const DEADLINE_SECONDS = 30;
const LAST_CALLS: number[] = [SYS.exit, SYS.exit_group, SYS.execve, SYS.execveat];

export function descriptorsOf(task: string, path: string): number[] {
  const isIt = (fd: number): boolean => attempt(() => readLink(`${task}/fd/${fd}`)) === path;
  return listNumbers(`${task}/fd`).filter(isIt);
}

/** Lets the thread run its own code, up to the close or to a call that would end the program. */
export function runUntilClosed(thread: FrozenThread, path: string): void {
  const { tracee, task } = thread;
  const deadline = performance.now() + DEADLINE_SECONDS * 1000;
  for (let signal = 0; ;) {
    tracee.resume('syscall', signal);
    const stop = tracee.wait(Math.max(0, deadline - performance.now()) * 1000);
    if (!stop) {
      tracee.interrupt();
      throw new ForkuError('TIMEOUT', `it kept the snapshot open for ${DEADLINE_SECONDS} s`);
    }
    if (stop.kind === 'gone') throw processEnded();
    signal = stop.kind === 'signal' ? stop.signal : 0;
    if (stop.kind !== 'syscall') continue;
    thread.registers = tracee.getRegisters();
    const { orig_rax, rip } = thread.registers;
    if (pendingErrno(thread.registers) !== C.ENOSYS) {
      if (descriptorsOf(task, path).length === 0) return;
    } else if (LAST_CALLS.includes(Number(orig_rax))) {
      // Skip the call, in such a way that the thread makes it after all if we let it go.
      thread.registers = {
        ...thread.registers,
        orig_rax: NO_CALL,
        rax: orig_rax,
        rip: rip - SYSCALL_SIZE,
      };
      tracee.setRegisters(thread.registers);
      stepToSyscall(tracee);
      return;
    }
  }
}
