// Facts about x86-64: registers, the system call convention, XSAVE areas and signal frames.
import { C, STRUCT, SYS } from '../generated/abi.js';
import { native } from './native.js';
import { asBuffer, int32, pack, uint64, unpack } from './struct.js';

export const PAGE_SIZE = 4096n;
/** The end of user space with four and with five levels of page tables. */
export const USER_END = (1n << 47n) - PAGE_SIZE;
export const USER_END_LA57 = (1n << 56n) - PAGE_SIZE;
export const CODE_SEGMENT_64 = 0x33n;
export const RED_ZONE = 128n;
export const SYSCALL_SIZE = 2n;
export const SIGSET_SIZE = 8;
export const ALL_SIGNALS = (1n << 64n) - 1n;
export const NO_CALL = BigInt.asUintN(64, -1n);

export type Registers = Record<keyof typeof STRUCT.user_regs_struct.fields, bigint>;
export const ARGUMENT_REGISTERS = ['rdi', 'rsi', 'rdx', 'r10', 'r8', 'r9'] as const;

export function pageAlign(size: bigint): bigint {
  return (size + PAGE_SIZE - 1n) & -PAGE_SIZE;
}

const REGISTER_NAMES = Object.keys(STRUCT.user_regs_struct.fields) as (keyof Registers)[];

/** Where a register is in the array that `registerWords` gives. */
export function registerIndex(name: keyof Registers): number {
  return STRUCT.user_regs_struct.fields[name].offset / 8;
}

/** A struct user_regs_struct. */
export function registerWords(registers: Registers): BigUint64Array {
  const words = new BigUint64Array(REGISTER_NAMES.length);
  for (const name of REGISTER_NAMES) words[registerIndex(name)] = registers[name];
  return words;
}

export function unpackRegisters(bytes: Uint8Array): Registers {
  return unpack(STRUCT.user_regs_struct, bytes);
}

/** The errno with which a stopped thread's system call was about to return, or 0. */
export function pendingErrno(registers: Registers): number {
  const result = BigInt.asIntN(64, registers.rax);
  const inCall = BigInt.asIntN(32, registers.orig_rax) >= 0n;
  return inCall && result < 0n && result > -4096n ? Number(-result) : 0;
}

/** Whether the thread was stopped in a call that the kernel would issue again. */
export function isInterrupted(registers: Registers): boolean {
  const errno = pendingErrno(registers);
  return errno >= C.ERESTARTSYS && errno <= C.ERESTART_RESTARTBLOCK;
}

/**
 * The registers that issue an interrupted call again. Only the original thread has the restart
 * block that lets a sleep carry on, so a copy repeats the call itself.
 */
export function rewound(registers: Registers, thread: 'original' | 'copy'): Registers {
  if (!isInterrupted(registers)) return registers;
  const carryOn = thread === 'original' && pendingErrno(registers) === C.ERESTART_RESTARTBLOCK;
  const rax = carryOn ? BigInt(SYS.restart_syscall) : registers.orig_rax;
  return { ...registers, rax, rip: registers.rip - SYSCALL_SIZE };
}

const CPUID_XSAVE = 0xd;
const XSAVE_COMPONENTS = 32;
const XSAVE_SOFTWARE_BYTES = 464;
const XSAVE_HEADER = 512;
const XSAVE_BASE_SIZE = 576;
const XSAVE_LEGACY = 0b11n;
export const XSAVE_ALIGNMENT = 64;
export const XSAVE_LEGACY_SIZE = 512;
/** AMX tile data, for which a process needs permission and a thread a larger buffer. */
export const XSAVE_TILE_DATA = 18;

let components: { offset: number; size: number }[] | undefined;

/** Where this CPU puts each component beyond x87 and SSE. Cached, since cpuid is slow in a VM. */
export function xsaveComponents(): readonly { offset: number; size: number }[] {
  return (components ??= Array.from({ length: XSAVE_COMPONENTS }, (_, index) => {
    const [size = 0, offset = 0] = index < 2 ? [] : native.cpuid(CPUID_XSAVE, index);
    return { offset, size };
  }));
}

export function xsaveInUse(area: Uint8Array): bigint {
  return asBuffer(area).readBigUInt64LE(XSAVE_HEADER);
}

/** A copy of `area` that ends with the last component in use. */
export function trimXsave(area: Uint8Array): Uint8Array {
  const inUse = xsaveInUse(area);
  const ends = xsaveComponents().map(({ offset, size }, index) =>
    (inUse >> BigInt(index)) & 1n ? offset + size : XSAVE_BASE_SIZE,
  );
  return Uint8Array.prototype.slice.call(area, 0, Math.max(XSAVE_BASE_SIZE, ...ends));
}

/** `area`, taken on a CPU with components at `offsets`, as this CPU lays it out. */
export function relocateXsave(area: Uint8Array, offsets: readonly number[]): Uint8Array {
  const here = xsaveComponents();
  const moved = Buffer.alloc(Math.max(XSAVE_BASE_SIZE, ...here.map((c) => c.offset + c.size)));
  moved.set(area.subarray(0, XSAVE_BASE_SIZE));
  here.forEach(({ offset, size }, index) => {
    const from = offsets[index];
    if (from && offset) moved.set(area.subarray(from, from + size), offset);
  });
  return trimXsave(moved);
}

/** An XSAVE area as rt_sigreturn wants it. Components left out start afresh. */
export function signalXsave(area: Uint8Array): Buffer {
  const framed = Buffer.concat([area, int32(C.FP_XSTATE_MAGIC2)]);
  const description = pack(STRUCT.fpx_sw_bytes, {
    magic1: C.FP_XSTATE_MAGIC1,
    extended_size: framed.length,
    xstate_bv: xsaveInUse(area) | XSAVE_LEGACY,
    xstate_size: area.length,
  });
  framed.set(description, XSAVE_SOFTWARE_BYTES);
  return framed;
}

export const SIGNAL_FRAME_SIZE = STRUCT.ucontext_t.fields.uc_sigmask.offset + SIGSET_SIZE;

/** What the stack pointer must point at for rt_sigreturn. */
export function signalFrame(
  registers: Registers,
  xsave: bigint,
  mask: bigint,
  alternateStack: Uint8Array,
): Buffer {
  const frame = pack(STRUCT.ucontext_t, {
    uc_flags: C.UC_FP_XSTATE | C.UC_SIGCONTEXT_SS | C.UC_STRICT_RESTORE_SS,
    uc_stack: alternateStack,
    // The C library's name for ss is __pad0.
    uc_mcontext: pack(STRUCT.sigcontext, { ...registers, __pad0: registers.ss, fpstate: xsave }),
  });
  frame.writeBigUInt64LE(mask, STRUCT.ucontext_t.fields.uc_sigmask.offset);
  return frame.subarray(0, SIGNAL_FRAME_SIZE);
}

export const WRAPPER_ENDING_SIZE = 16;
const RET = 0xc3;
/** The constants, -4096 and -4095, with which glibc and Go tell an errno from a result. */
const ERRNO_BOUNDS = [int32(-4096), int32(-4095)];

/**
 * Whether `code`, which follows a syscall instruction, ends a library's wrapper: a function whose
 * callers expect the argument registers to be lost.
 */
export function endsWrapper(code: Buffer): boolean {
  return code[0] === RET || ERRNO_BOUNDS.some((bound) => code.includes(bound));
}

const MOV_EAX = 0xb8;

/** The last of `numbers` that `code` loads into eax. */
export function lastLoaded(code: Buffer, numbers: readonly number[]): number | undefined {
  const at = (number: number): number =>
    code.lastIndexOf(Buffer.concat([Buffer.of(MOV_EAX), int32(number)]));
  return numbers.filter((number) => at(number) >= 0).sort((a, b) => at(b) - at(a))[0];
}

/** movabs $address, %rax; jmp *%rax */
export function jumpTo(address: bigint): Buffer {
  return Buffer.concat([Buffer.of(0x48, MOV_EAX), uint64(address), Buffer.of(0xff, 0xe0)]);
}
