// One traced thread. Every method must be called on the OS thread that seized it.
import { ForkuError, systemError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { native, trySyscall, type Word } from './native.js';
import { pack, uint64, unpack } from './struct.js';
import {
  registerWords,
  SIGSET_SIZE,
  trimXsave,
  unpackRegisters,
  type Registers,
} from './x86-64.js';

export type Stop =
  | { kind: 'gone' }
  | { kind: 'syscall' }
  | { kind: 'clone' }
  | { kind: 'trap'; jobControl: boolean }
  | { kind: 'signal'; signal: number };

const STOPPED = 0x7f;
const SYSCALL_TRAP = C.SIGTRAP | 0x80;
const SIGNALS_PER_PEEK = 32;
const word = new BigUint64Array(new ArrayBuffer(8));
const xsaveBuffer = Buffer.alloc(64 * 1024);

function decodeStop(status: number): Stop {
  if (status < 0 || (status & 0xff) !== STOPPED) return { kind: 'gone' };
  const [signal, event] = [(status >> 8) & 0xff, status >> 16];
  if (event === C.PTRACE_EVENT_STOP) return { kind: 'trap', jobControl: signal !== C.SIGTRAP };
  if (event === C.PTRACE_EVENT_CLONE) return { kind: 'clone' };
  return signal === SYSCALL_TRAP ? { kind: 'syscall' } : { kind: 'signal', signal };
}

export function processEnded(): ForkuError {
  return new ForkuError('NO_PROCESS', 'the process ended meanwhile');
}

export class Tracee {
  /** The threads that this OS thread has not let go of. Only its exit frees one that won't stop. */
  static readonly attached = new Set<Tracee>();

  /** For a thread that is attached already, as the child of a tracee is. */
  constructor(readonly tid: number) {
    Tracee.attached.add(this);
  }

  /** Attaches without a signal, and asks the thread to stop. Undefined if it has gone. */
  static seize(tid: number): Tracee | undefined {
    const result = trySyscall(SYS.ptrace, C.PTRACE_SEIZE, tid, 0, C.PTRACE_O_TRACESYSGOOD);
    if (result === -C.ESRCH) return undefined;
    if (result < 0) throw systemError('cannot trace it', -result);
    const tracee = new Tracee(tid);
    tracee.interrupt();
    return tracee;
  }

  get isAttached(): boolean {
    return Tracee.attached.has(this);
  }

  interrupt(): void {
    this.tryRequest(C.PTRACE_INTERRUPT, 0, 0);
  }

  /** The next stop, or undefined if none comes in time. */
  wait(micros: number): Stop | undefined {
    const status = native.waitFor(this.tid, micros);
    if (status === -C.ETIMEDOUT) return undefined;
    const stop = decodeStop(status);
    if (stop.kind === 'gone') Tracee.attached.delete(this);
    return stop;
  }

  /** A failure means that the thread has been killed, which the next wait reports. */
  resume(until: 'syscall' | 'trap', signal = 0): void {
    this.tryRequest(until === 'syscall' ? C.PTRACE_SYSCALL : C.PTRACE_CONT, 0, signal);
  }

  /** Fails unless the thread is stopped. */
  detach(signal = 0): void {
    if (this.tryRequest(C.PTRACE_DETACH, 0, signal) === 0) Tracee.attached.delete(this);
  }

  setOptions(options: number): void {
    this.request(C.PTRACE_SETOPTIONS, 0, options | C.PTRACE_O_TRACESYSGOOD);
  }

  getRegisters(): Registers {
    const bytes = Buffer.allocUnsafe(STRUCT.user_regs_struct.size);
    this.request(C.PTRACE_GETREGS, 0, bytes);
    return unpackRegisters(bytes);
  }

  getRegister(name: keyof Registers): bigint {
    return this.readWord(C.PTRACE_PEEKUSR, STRUCT.user_regs_struct.fields[name].offset);
  }

  setRegisters(registers: Registers | BigUint64Array): void {
    const words = registers instanceof BigUint64Array ? registers : registerWords(registers);
    this.request(C.PTRACE_SETREGS, 0, words);
  }

  getXsave(): Uint8Array {
    const where = { iov_base: native.addressOf(xsaveBuffer), iov_len: xsaveBuffer.length };
    this.request(C.PTRACE_GETREGSET, C.NT_X86_XSTATE, pack(STRUCT.iovec, where));
    return trimXsave(xsaveBuffer);
  }

  getSignalMask(): bigint {
    return this.readWord(C.PTRACE_GETSIGMASK, SIGSET_SIZE);
  }

  setSignalMask(mask: bigint): void {
    this.request(C.PTRACE_SETSIGMASK, SIGSET_SIZE, uint64(mask));
  }

  /** The thread id that a clone stop announces. */
  clonedTid(): number {
    return Number(this.readWord(C.PTRACE_GETEVENTMSG, 0));
  }

  getRseq(): { address: bigint; size: number; signature: number } | null {
    const layout = STRUCT.ptrace_rseq_configuration;
    const bytes = pack(layout);
    this.request(C.PTRACE_GET_RSEQ_CONFIGURATION, layout.size, bytes);
    const { rseq_abi_pointer: address, rseq_abi_size, signature } = unpack(layout, bytes);
    return address ? { address, size: Number(rseq_abi_size), signature: Number(signature) } : null;
  }

  /** Queued siginfo_t structs, oldest first. None is taken off the queue. */
  peekSignals(queue: 'thread' | 'process', enough = Infinity): Uint8Array[] {
    const { size } = STRUCT.siginfo_t;
    const flags = queue === 'process' ? 1 : 0;
    const signals: Uint8Array[] = [];
    const bytes = Buffer.allocUnsafe(size * SIGNALS_PER_PEEK);
    while (signals.length < enough) {
      const range = { off: signals.length, flags, nr: SIGNALS_PER_PEEK };
      const args = pack(STRUCT.ptrace_peeksiginfo_args, range);
      const count = this.request(C.PTRACE_PEEKSIGINFO, args, bytes);
      if (count === 0) break;
      for (let at = 0; at < count * size; at += size) {
        signals.push(new Uint8Array(bytes.subarray(at, at + size)));
      }
    }
    return signals;
  }

  tryRequest(request: number, address: Word, data: Word): number {
    return trySyscall(SYS.ptrace, request, this.tid, address, data);
  }

  request(request: number, address: Word, data: Word): number {
    const result = this.tryRequest(request, address, data);
    if (result >= 0) return result;
    throw result === -C.ESRCH ? processEnded() : systemError('ptrace failed', -result);
  }

  private readWord(request: number, address: number): bigint {
    this.request(request, address, word);
    return word[0] ?? 0n;
  }
}
