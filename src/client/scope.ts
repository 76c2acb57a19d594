// System calls in another process, within a scope that leaves the process as it was.
import { Cleanup } from '../cleanup.js';
import { attempt, ForkuError, systemError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { Fd } from '../linux/fd.js';
import { syscall, trySyscall } from '../linux/native.js';
import { borrowFd, openPidfd } from '../linux/pidfd.js';
import { packRights, sendPacket } from '../linux/socket.js';
import { cString, pack } from '../linux/struct.js';
import { pageAlign } from '../linux/x86-64.js';
import { Hold, untilSettled } from '../tracee/hold.js';
import { UserRemote } from '../tracee/user-remote.js';
import { vetProcess } from '../tracee/vet.js';
import { mapShared } from './shared-buffer.js';

/** A string is passed with a NUL. Bytes are copied in before the call, and back out after it. */
export type SyscallArgument = number | bigint | string | Uint8Array;

export interface SharedBuffer {
  /** In the other process. */
  readonly address: bigint;
  /** The same memory, here. It reads as zeros once the scope has ended. */
  readonly bytes: Buffer;
}

export interface ScopeOptions {
  /** Milliseconds after which a call that blocks is interrupted. The default is 10,000. */
  timeout?: number;
}

const DEFAULT_TIMEOUT = 10_000;
const MAX_ARGUMENTS = 6;
const ARGUMENT_SPACE = 1n << 24n;
const MAX_ERRNO = 4095n;
/** After these there is no process as it was, or there are two. */
const FORBIDDEN = new Set<number>([
  ...[SYS.exit, SYS.exit_group, SYS.execve, SYS.execveat, SYS.rt_sigreturn],
  ...[SYS.fork, SYS.vfork, SYS.clone, SYS.clone3],
]);

function numberOf(call: string | number): number {
  const number =
    typeof call === 'number' ? call : Object.entries(SYS).find(([name]) => name === call)?.[1];
  if (number === undefined || !Number.isInteger(number) || number < 0 || number >= 2 ** 30) {
    throw new ForkuError('BAD_REQUEST', `there is no system call named ${call}`, C.ENOSYS);
  }
  if (FORBIDDEN.has(number))
    throw new ForkuError('UNSUPPORTED', `${call} would not leave the process as it was`);
  return number;
}

/** A paused process. It is of use only inside `withProcess`. */
export class ProcessScope {
  private readonly space: bigint;
  private open = true;

  /** @internal */
  constructor(
    private readonly hold: Hold,
    private readonly remote: UserRemote,
    private readonly cleanup: Cleanup,
  ) {
    this.space = remote.map(ARGUMENT_SPACE);
    cleanup.defer(() => (this.open = false));
  }

  /** The call's result, or a negative errno. */
  tryCall(call: string | number, ...args: SyscallArgument[]): bigint {
    this.checkOpen();
    const number = numberOf(call);
    if (args.length > MAX_ARGUMENTS)
      throw new ForkuError('BAD_REQUEST', 'a call has at most six arguments');
    let next = this.space;
    const words = args.map((argument) => {
      if (typeof argument === 'number' || typeof argument === 'bigint') return argument;
      const bytes = typeof argument === 'string' ? cString(argument) : argument;
      const address = next;
      next += BigInt((bytes.length + 16) & ~15);
      if (next > this.space + ARGUMENT_SPACE) {
        throw new ForkuError(
          'BAD_REQUEST',
          'the arguments are over 16 MiB; use a shared buffer',
          C.E2BIG,
        );
      }
      this.hold.memory.write(address, bytes);
      return address;
    });
    const result = this.remote.callWithDeadline(number, words);
    args.forEach((argument, index) => {
      if (argument instanceof Uint8Array)
        argument.set(this.hold.memory.read(BigInt(words[index] ?? 0), argument.length));
    });
    return result;
  }

  /** The call's result. A failure is thrown, with its errno. */
  call(call: string | number, ...args: SyscallArgument[]): bigint {
    const result = this.tryCall(call, ...args);
    if (result < 0n && result >= -MAX_ERRNO) throw systemError(`${call} failed`, Number(-result));
    return result;
  }

  /** Gives the process our descriptor `fd` until the scope ends. To let it keep one, dup2 that. */
  sendFd(fd: number): number {
    const ends = Buffer.alloc(8);
    this.call('socketpair', C.AF_UNIX, C.SOCK_SEQPACKET | C.SOCK_CLOEXEC, 0, ends);
    using pair = new Cleanup();
    for (const at of [0, 4]) pair.defer(() => this.tryCall('close', ends.readInt32LE(at)));
    using sender = borrowFd(this.hold.pidfd, ends.readInt32LE(0));
    sendPacket(sender.number, Buffer.alloc(1), [fd]);
    // The header is the first argument to be placed, so we know where the rest of it will be.
    const { size } = STRUCT.msghdr;
    const rights = packRights([-1]);
    const header = pack(STRUCT.msghdr, {
      msg_control: this.space + BigInt(size),
      msg_controllen: rights.length,
    });
    const message = Buffer.concat([header, rights]);
    this.call('recvmsg', ends.readInt32LE(4), message, C.MSG_CMSG_CLOEXEC);
    const theirs = message.readInt32LE(size + STRUCT.cmsghdr.size);
    if (theirs < 0) throw systemError('cannot pass the descriptor', C.EMFILE);
    const witness = this.cleanup.use(borrowFd(this.hold.pidfd, theirs));
    this.cleanup.defer(() => {
      // Unless the number has come to stand for something else.
      const args = [process.pid, this.hold.pid, C.KCMP_FILE, witness.number, theirs];
      if (trySyscall(SYS.kcmp, ...args) === 0)
        attempt(() => this.remote.tryCall(SYS.close, theirs));
    });
    return theirs;
  }

  /** Our own descriptor for the open file that the process has as `fd`. The caller closes it. */
  receiveFd(fd: number): number {
    this.checkOpen();
    return borrowFd(this.hold.pidfd, fd).release();
  }

  /** Memory that both processes have mapped, until the scope ends. */
  sharedBuffer(size: number): SharedBuffer {
    const length = pageAlign(BigInt(size));
    using file = Fd.memory('forku-shared');
    syscall('cannot size the buffer', SYS.ftruncate, file.number, length);
    const theirs = this.sendFd(file.number);
    const address = this.call(
      'mmap',
      0,
      length,
      C.PROT_READ | C.PROT_WRITE,
      C.MAP_SHARED,
      theirs,
      0,
    );
    this.cleanup.defer(() => attempt(() => this.remote.tryCall(SYS.munmap, address, length)));
    return { address, bytes: mapShared(file, length, this.cleanup).subarray(0, size) };
  }

  private checkOpen(): void {
    if (!this.open) throw new ForkuError('BAD_REQUEST', 'the scope has ended');
  }
}

/**
 * Pauses every thread of a process while `action` makes system calls in it. However `action` ends,
 * and even if this process dies, the other one carries on where it was. It needs no monitor.
 * `action` cannot be async.
 */
export function withProcess<T>(
  pid: number,
  action: (scope: ProcessScope) => T,
  options: ScopeOptions = {},
): T {
  using cleanup = new Cleanup();
  let hold: Hold;
  try {
    if (pid === process.pid)
      throw new ForkuError('BAD_REQUEST', 'it is the caller itself', C.EDEADLK);
    const pidfd = cleanup.use(openPidfd(pid));
    vetProcess(pid);
    hold = cleanup.use(untilSettled(() => new Hold(pid, pidfd)));
  } catch (error) {
    throw ForkuError.from(error).within(`cannot enter ${pid}`);
  }
  const remote = cleanup.use(new UserRemote(hold, options.timeout ?? DEFAULT_TIMEOUT));
  const result = action(new ProcessScope(hold, remote, cleanup));
  if (result instanceof Promise)
    throw new ForkuError('BAD_REQUEST', 'the action must not be async');
  return result;
}
