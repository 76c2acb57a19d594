// Makes up for what stopping a thread does to the system call that it is blocked in.
import { attempt } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Memory } from '../linux/memory.js';
import { trySyscall } from '../linux/native.js';
import { blockedCall, listNumbers, parseStat, tryReadProc } from '../linux/procfs.js';
import { readField, unpack } from '../linux/struct.js';
import { fromTimespec, MILLISECOND, toTimespec } from '../linux/time.js';
import {
  ARGUMENT_REGISTERS,
  endsWrapper,
  isInterrupted,
  lastLoaded,
  pendingErrno,
  RED_ZONE,
  WRAPPER_ENDING_SIZE,
  type Registers,
} from '../linux/x86-64.js';
import type { FrozenThread } from './freeze.js';

/** Calls that a stop fails with EINTR, and which argument is their timeout. */
const TIMED_CALLS = new Map<number, { argument: 2 | 3; unit: 'millis' | 'timespec' }>([
  [SYS.epoll_wait, { argument: 3, unit: 'millis' }],
  [SYS.epoll_pwait, { argument: 3, unit: 'millis' }],
  [SYS.epoll_pwait2, { argument: 3, unit: 'timespec' }],
  [SYS.rt_sigtimedwait, { argument: 2, unit: 'timespec' }],
  [SYS.semtimedop, { argument: 3, unit: 'timespec' }],
]);

/** Those, and the others that fail so before they have done anything (see signal(7)). */
const EINTR_CALLS = new Set<number>([
  ...TIMED_CALLS.keys(),
  ...[SYS.semop, SYS.io_getevents, SYS.io_uring_enter, SYS.accept, SYS.accept4, SYS.connect],
  ...[SYS.read, SYS.readv, SYS.recvfrom, SYS.recvmsg, SYS.recvmmsg],
  ...[SYS.write, SYS.writev, SYS.sendto, SYS.sendmsg, SYS.sendmmsg, SYS.sendfile, SYS.splice],
]);

/** The calls that continue as restart_syscall. */
const RESUMABLE_CALLS = [SYS.nanosleep, SYS.clock_nanosleep, SYS.poll, SYS.futex];
const CODE_BEFORE_CALL = 24;
const CPU_SET_SIZE = 128;
const MAX_CLOCK_ID = 16n;

/** What was seen of a sleeping thread just before the freeze. */
export interface Sleeper {
  /** When it fell asleep, by process.hrtime, and how often it had done so. */
  since?: bigint;
  switches?: string;
  /** The kernel function that it sleeps in. */
  place?: string;
}

function schedulerFacts(task: string): { lastRan: bigint; switches: string | undefined } {
  const text = tryReadProc(`${task}/sched`) ?? '';
  const [, millis = '0', nanos = '0'] = /^se\.exec_start\s*:\s*(\d+)\.(\d+)$/m.exec(text) ?? [];
  const switches = /^nr_voluntary_switches\s*:\s*(\d+)$/m.exec(text)?.[1];
  return { lastRan: BigInt(millis) * MILLISECOND + BigInt(nanos), switches };
}

/** The scheduler's clock, which differs between CPUs: run there, and read when we last ran. */
function schedulerClock(cpu: number): bigint | undefined {
  const [usual, only] = [Buffer.alloc(CPU_SET_SIZE), Buffer.alloc(CPU_SET_SIZE)];
  only[cpu >> 3] = 1 << (cpu & 7);
  if (trySyscall(SYS.sched_getaffinity, 0, usual.length, usual) < 0) return undefined;
  if (trySyscall(SYS.sched_setaffinity, 0, only.length, only) < 0) return undefined;
  trySyscall(SYS.sched_yield);
  const { lastRan } = schedulerFacts('/proc/thread-self');
  trySyscall(SYS.sched_setaffinity, 0, usual.length, usual);
  return lastRan;
}

/** The kernel forgets an interrupted timeout, so learn beforehand how much of each has passed. */
export function findSleepers(pid: number): Map<number, Sleeper> {
  const sleepers = new Map<number, Sleeper>();
  for (const tid of attempt(() => listNumbers(`/proc/${pid}/task`)) ?? []) {
    const task = `/proc/${pid}/task/${tid}`;
    const call = blockedCall(task);
    if (call?.number === SYS.restart_syscall) {
      sleepers.set(tid, { place: tryReadProc(`${task}/wchan`) });
    }
    const timed = call && TIMED_CALLS.get(call.number);
    const timeout = (timed && call.args[timed.argument]) ?? 0n;
    if (!timeout || (timed?.unit === 'millis' && BigInt.asIntN(32, timeout) < 0n)) continue;
    const { lastRan, switches } = schedulerFacts(task);
    const now = schedulerClock(Number(parseStat(tryReadProc(`${task}/stat`) ?? '').processor));
    if (!lastRan || !now || now < lastRan) continue;
    sleepers.set(tid, { since: process.hrtime.bigint() - (now - lastRan), switches });
  }
  return sleepers;
}

/** Changing an argument register is safe only where its old value is dead after the call. */
function mayChangeArguments(registers: Registers, memory: Memory): boolean {
  const code = memory.tryRead(registers.rip, WRAPPER_ENDING_SIZE);
  return code !== undefined && endsWrapper(code);
}

function shortenTimeout(thread: FrozenThread, memory: Memory, sleeper: Sleeper | undefined): void {
  const { registers } = thread;
  const timed = TIMED_CALLS.get(Number(registers.orig_rax));
  if (!timed || sleeper?.since === undefined || !mayChangeArguments(registers, memory)) return;
  // Our stop is one switch. Any other means that it woke, and this is another call.
  if (Number(schedulerFacts(thread.task).switches) !== Number(sleeper.switches) + 1) return;
  const elapsed = process.hrtime.bigint() - sleeper.since;
  const left = (total: bigint, passed: bigint): bigint => (total > passed ? total - passed : 0n);
  const name = ARGUMENT_REGISTERS[timed.argument];
  if (timed.unit === 'millis') {
    registers[name] = left(BigInt.asIntN(32, registers[name]), elapsed / MILLISECOND);
    return;
  }
  // The program's own timespec is not ours to change. Below the red zone, nothing is live.
  const total = memory.tryRead(registers[name], STRUCT.timespec.size);
  const spare = (registers.rsp - RED_ZONE - BigInt(STRUCT.timespec.size)) & -8n;
  if (total && memory.tryWrite(spare, toTimespec(left(fromTimespec(total), elapsed)))) {
    registers[name] = spare;
  }
}

/** The kernel would abort a restartable sequence on resuming it, but not after our code has run. */
function abortSequence({ tracee, registers }: FrozenThread, memory: Memory): boolean {
  const rseq = tracee.getRseq();
  const area = rseq && memory.tryRead(rseq.address, STRUCT.rseq.size);
  const current = area && readField(area, STRUCT.rseq.fields.rseq_cs);
  const bytes = current ? memory.tryRead(current, STRUCT.rseq_cs.size) : undefined;
  if (!bytes) return false;
  const { start_ip, post_commit_offset, abort_ip } = unpack(STRUCT.rseq_cs, bytes);
  if (registers.rip < start_ip || registers.rip >= start_ip + post_commit_offset) return false;
  registers.rip = abort_ip;
  return true;
}

/** If our stop has failed a call, has it restart, unless a real signal's handler runs. */
export function undoInterruption(registers: Registers): boolean {
  if (pendingErrno(registers) !== C.EINTR || !EINTR_CALLS.has(Number(registers.orig_rax))) {
    return false;
  }
  registers.rax = BigInt.asUintN(64, BigInt(-C.ERESTARTNOHAND));
  return true;
}

/** Fixes a newly frozen thread's registers, so that it will notice nothing but the pause. */
export function settle(thread: FrozenThread, memory: Memory, sleeper: Sleeper | undefined): void {
  const { registers } = thread;
  if (undoInterruption(registers)) shortenTimeout(thread, memory, sleeper);
  else if (!abortSequence(thread, memory)) return;
  thread.tracee.setRegisters(registers);
}

/** The call that an earlier stop has turned into restart_syscall. Its arguments are intact. */
function originalCall(registers: Registers, memory: Memory, place = ''): number | undefined {
  if (place.includes('futex')) return SYS.futex;
  if (place.includes('poll')) return SYS.poll;
  // A sleep's own functions count as the scheduler's, and are passed over.
  if (/sleep|sys_?call/.test(place)) {
    return BigInt.asIntN(64, registers.rdi) < MAX_CLOCK_ID ? SYS.clock_nanosleep : SYS.nanosleep;
  }
  const code = memory.tryRead(registers.rip - BigInt(CODE_BEFORE_CALL), CODE_BEFORE_CALL);
  return code && lastLoaded(code, RESUMABLE_CALLS);
}

/** The registers for a copy, which has no restart block to carry on from. */
export function registersForCopy(
  thread: FrozenThread,
  memory: Memory,
  sleeper: Sleeper | undefined,
): Registers {
  const registers = { ...thread.registers };
  if (!isInterrupted(registers)) return registers;
  if (registers.orig_rax === BigInt(SYS.restart_syscall)) {
    // If it stays unknown, restart_syscall gives EINTR, which each of these calls may.
    registers.orig_rax = BigInt(
      originalCall(registers, memory, sleeper?.place) ?? SYS.restart_syscall,
    );
  }
  if (pendingErrno(registers) !== C.ERESTART_RESTARTBLOCK) return registers;
  // Where the kernel has stored what remains of a sleep, ask for just that.
  const call = Number(registers.orig_rax);
  if (!mayChangeArguments(registers, memory)) return registers;
  if (call === SYS.nanosleep && registers.rsi) registers.rdi = registers.rsi;
  if (call === SYS.clock_nanosleep && registers.r10) registers.rdx = registers.r10;
  return registers;
}
