// Makes system calls in a frozen thread, and leaves it as it was.
import { attempt, ForkuError, systemError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Memory } from '../linux/memory.js';
import { signalName } from '../linux/names.js';
import { processEnded, Tracee } from '../linux/ptrace.js';
import {
  ALL_SIGNALS,
  ARGUMENT_REGISTERS,
  NO_CALL,
  PAGE_SIZE,
  registerIndex,
  registerWords,
  type Registers,
} from '../linux/x86-64.js';
import type { FrozenThread } from './freeze.js';
import type { Stub, StubEntry } from './stub.js';

const WAIT_MICROS = 1_000_000;
const MAX_ERRNO = 4095n;
const ARGUMENTS = ARGUMENT_REGISTERS.map(registerIndex);
const [RIP, RAX] = [registerIndex('rip'), registerIndex('rax')];
const [RBX, RBP, R12] = [registerIndex('rbx'), registerIndex('rbp'), registerIndex('r12')];

export type RemoteArgument = number | bigint;

/** Lets a tracee run to its next system call entry or exit. Returns a child it made meanwhile. */
export function stepToSyscall(tracee: Tracee): Tracee | undefined {
  let child: Tracee | undefined;
  for (let signal = 0; ;) {
    tracee.resume('syscall', signal);
    let stop = tracee.wait(WAIT_MICROS);
    while (!stop) stop = tracee.wait(WAIT_MICROS);
    if (stop.kind === 'syscall') return child;
    if (stop.kind === 'gone') throw processEnded();
    if (stop.kind === 'clone') child = new Tracee(tracee.clonedTid());
    // All else is blocked, so this is SIGSTOP, which must take effect, or a fault of our making.
    signal = stop.kind === 'signal' ? stop.signal : 0;
    if (signal && signal !== C.SIGSTOP) {
      throw new ForkuError('SYSTEM', `a call made in the process raised ${signalName(signal)}`);
    }
  }
}

/** A thread in which we make calls: one of the program's, or a process of our own making. */
export abstract class Caller {
  /** What the stub cleans up if we die: see stub.S. */
  protected readonly owned = { rbx: 0n, rbp: 0n, r12: 0n };
  private readonly words: BigUint64Array;

  constructor(
    readonly tracee: Tracee,
    readonly memory: Memory,
    protected readonly stub: Stub,
    base: Registers,
    private readonly entry: StubEntry,
  ) {
    this.words = registerWords({ ...base, orig_rax: NO_CALL });
  }

  /** A page of the tracee's memory for results. */
  abstract scratch(): bigint;

  /** The result, or a negative errno. */
  tryCall(number: number, ...args: RemoteArgument[]): bigint {
    return this.issue(this.entry, number, args).result;
  }

  call(what: string, number: number, ...args: RemoteArgument[]): bigint {
    return checked(what, this.tryCall(number, ...args));
  }

  /** Makes a call whose arguments hold the address of `size` bytes to fill; returns those. */
  query(what: string, number: number, size: number, args: (out: bigint) => RemoteArgument[]) {
    const out = this.scratch();
    this.call(what, number, ...args(out));
    return this.memory.read(out, size);
  }

  /** Points the thread at `rip`, with a call's number and arguments in their registers. */
  protected aim(rip: bigint, number = 0, args: readonly RemoteArgument[] = []): void {
    const { words, owned } = this;
    words[RIP] = rip;
    words[RAX] = BigInt(number);
    words[RBX] = owned.rbx;
    words[RBP] = owned.rbp;
    words[R12] = owned.r12;
    ARGUMENTS.forEach((register, index) => (words[register] = BigInt(args[index] ?? 0)));
    this.tracee.setRegisters(words);
  }

  protected issue(entry: StubEntry, number: number, args: readonly RemoteArgument[]) {
    this.aim(this.stub.address(entry), number, args);
    stepToSyscall(this.tracee);
    const child = stepToSyscall(this.tracee);
    return { result: BigInt.asIntN(64, this.tracee.getRegister('rax')), child };
  }
}

function checked(what: string, result: bigint): bigint {
  if (result < 0n && result >= -MAX_ERRNO) throw systemError(what, Number(-result));
  return result;
}

/** The scope in which a thread of the program is ours. At most one is open for each stub. */
export class Remote extends Caller implements Disposable {
  readonly signalMask: bigint;
  private open = true;

  constructor(
    private readonly thread: FrozenThread,
    memory: Memory,
    stub: Stub,
  ) {
    super(thread.tracee, memory, stub, thread.registers, 'call');
    // In this order, the thread can find its way back from any point at which we die.
    this.signalMask = this.tracee.getSignalMask();
    stub.setWayBack(thread.registers, this.signalMask);
    this.aim(stub.address('leave'));
    this.tracee.setSignalMask(ALL_SIGNALS);
  }

  scratch(): bigint {
    return this.owned.rbp ? this.owned.rbx : this.map(PAGE_SIZE);
  }

  /** Maps the scope's one piece of memory, which ends with it. */
  map(size: bigint, address = 0n): bigint {
    const fixed = address ? C.MAP_FIXED_NOREPLACE | C.MAP_NORESERVE : 0;
    const flags = C.MAP_PRIVATE | C.MAP_ANONYMOUS | fixed;
    const args = [address, size, C.PROT_READ | C.PROT_WRITE, flags, -1, 0];
    this.owned.rbx = checked('cannot map memory in it', this.issue('map', SYS.mmap, args).result);
    this.owned.rbp = size;
    return this.owned.rbx;
  }

  /** Clones a child that tells no one of its end, and has it stopped; undefined if that fails. */
  spawn(flags: number): Tracee | undefined {
    this.tracee.setOptions(this.thread.options | C.PTRACE_O_TRACECLONE);
    const { result, child } = this.issue('spawn', SYS.clone, [flags]);
    if (result > 0n) this.owned.r12 = result;
    return child;
  }

  /** Waits, in the thread, for the child that `spawn` made. */
  reap(): void {
    if (this.owned.r12) this.tryCall(SYS.waitid, C.P_PID, this.owned.r12, 0, C.WEXITED | C.__WALL);
    this.owned.r12 = 0n;
  }

  /** Points the thread at `rip`, with two arguments, without running it. */
  jump(rip: bigint, rdi: bigint, rsi = 0n): void {
    this.aim(rip, 0, [rdi, rsi]);
  }

  /** The thread is not going back to the program. */
  abandon(): void {
    this.open = false;
  }

  [Symbol.dispose](): void {
    if (!this.open) return;
    this.open = false;
    // This can only fail if the thread has been killed.
    attempt(() => {
      this.reap();
      // If we died, the stub must not unmap it again: another thread may have the address by then.
      const size = this.owned.rbp;
      this.owned.rbp = 0n;
      if (size) this.tryCall(SYS.munmap, this.owned.rbx, size);
      this.aim(this.stub.address('leave'));
      this.tracee.setSignalMask(this.signalMask);
      // With the call number back in place, the kernel restarts the call as if nothing had happened.
      this.tracee.setRegisters(this.thread.registers);
    });
  }
}
