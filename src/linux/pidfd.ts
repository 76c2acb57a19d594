// A pidfd names one process for good, so a recycled PID is never hit.
import { ForkuError, systemError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { Fd, pollFd } from './fd.js';
import { syscall, trySyscall } from './native.js';

export function openPidfd(pid: number): Fd {
  const fd = pid > 0 && pid < 2 ** 31 ? trySyscall(SYS.pidfd_open, pid, 0) : -C.ESRCH;
  if (fd >= 0) return new Fd(fd);
  if (fd === -C.ESRCH) throw new ForkuError('NO_PROCESS', 'no such process');
  if (fd !== -C.EINVAL && fd !== -C.ENOENT) throw systemError('cannot open the process', -fd);
  throw new ForkuError('NO_PROCESS', 'no such process; that is the id of a thread');
}

export function hasExited(pidfd: Fd): boolean {
  return pollFd(pidfd.number, C.POLLIN) !== 0;
}

export function sendSignal(pidfd: Fd, signal: number): void {
  trySyscall(SYS.pidfd_send_signal, pidfd.number, signal, null, 0);
}

/** Our own descriptor for the open file that the process has as `fd`. */
export function borrowFd(pidfd: Fd, fd: number): Fd {
  return new Fd(syscall(`cannot reach descriptor ${fd}`, SYS.pidfd_getfd, pidfd.number, fd, 0));
}
