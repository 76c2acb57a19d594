// Threads: registers, thread-local storage, and what the kernel has been told about each.
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Process, Thread, TidWord } from '../generated/proto.js';
import type { Memory } from '../linux/memory.js';
import { trySyscall } from '../linux/native.js';
import { readProc, toBytes } from '../linux/procfs.js';
import { rangeAt } from '../linux/ranges.js';
import { cString, int32, pack, unpack } from '../linux/struct.js';
import { unpackRegisters } from '../linux/x86-64.js';
import { registersForCopy } from '../tracee/interrupted.js';
import type { StateKind } from './kind.js';
import type { Restoration, ThreadPlan } from './restoration.js';

/** In glibc's mutex, the owner's id follows the futex word and a count. */
const MUTEX_OWNER = 8n;
const ROBUST_LIST_LIMIT = 2048;
const LIST_HEAD = STRUCT.robust_list_head;

/** The futex words on a thread's robust list. The low bit of a link marks priority inheritance. */
function robustFutexes(head: bigint, memory: Memory): bigint[] {
  const bytes = head ? memory.tryRead(head, LIST_HEAD.size) : undefined;
  if (!bytes) return [];
  const { list, futex_offset, list_op_pending } = unpack(LIST_HEAD, bytes);
  const entries = new Set([list_op_pending & ~1n]);
  let entry = list & ~1n;
  while (entry && entry !== head && entries.size < ROBUST_LIST_LIMIT && !entries.has(entry)) {
    entries.add(entry);
    entry = (memory.readWord(entry) ?? 0n) & ~1n;
  }
  return [...entries].filter(Boolean).map((link) => BigInt.asUintN(64, link + futex_offset));
}

/** Where the thread's id is known to be kept: its C library's cache, and robust mutexes it holds. */
function findTidWords(thread: Thread, process: Process, memory: Memory): TidWord[] {
  const holding = (address: bigint): TidWord[] => {
    const mapping = rangeAt(process.mappings, address);
    // A shared file is not the copy's own: the original may still hold that mutex.
    if (!mapping || !(mapping.protection & C.PROT_WRITE)) return [];
    if (mapping.shared && mapping.backing === 'FILE') return [];
    const word = memory.tryRead(address, 4)?.readUInt32LE() ?? 0;
    return (word & C.FUTEX_TID_MASK) === thread.tid ? [{ address, flags: word - thread.tid }] : [];
  };
  const mutexes = robustFutexes(thread.robustList, memory).flatMap(holding);
  const owners = mutexes.flatMap(({ address }) => holding(address + MUTEX_OWNER));
  return [...holding(thread.clearChildTid), ...mutexes, ...owners];
}

function restoreThread({ image }: Restoration, { state, tid, setup }: ThreadPlan): void {
  const { fs_base, gs_base } = unpackRegisters(state.registers);
  const failure = `cannot set up thread ${state.tid}`;
  setup.call(failure, SYS.arch_prctl, [C.ARCH_SET_FS, fs_base]);
  setup.call(failure, SYS.arch_prctl, [C.ARCH_SET_GS, gs_base]);
  setup.call(failure, SYS.prctl, [C.PR_SET_NAME, cString(state.name)]);
  setup.call(failure, SYS.set_tid_address, [state.clearChildTid]);
  setup.call(failure, SYS.set_robust_list, [state.robustList, LIST_HEAD.size]);
  if (state.rseq) {
    setup.call(failure, SYS.rseq, [state.rseq.address, state.rseq.size, 0, state.rseq.signature]);
  }
  for (const { address, flags } of state.tidWords) {
    const word = image.data(Buffer.concat([int32(0), int32(0)]));
    setup.compute(word, tid, 1, flags);
    setup.copy(address, word, 4);
  }
}

export const threads: StateKind = {
  observeThread(caller, frozen, thread, { hold, obstacles }) {
    const { tracee, task, status } = frozen;
    const registers = registersForCopy(frozen, hold.memory, hold.sleepers.get(tracee.tid));
    thread.tid = status.numbers('NSpid').at(-1) ?? tracee.tid;
    thread.name = toBytes(readProc(`${task}/comm`).slice(0, -1));
    thread.registers = pack(STRUCT.user_regs_struct, registers);
    thread.xsave = tracee.getXsave();
    thread.rseq = tracee.getRseq();
    thread.clearChildTid = caller
      .query('cannot read a thread', SYS.prctl, 8, (out) => [C.PR_GET_TID_ADDRESS, out])
      .readBigUInt64LE();
    const [head, size] = [Buffer.alloc(8), Buffer.alloc(8)];
    trySyscall(SYS.get_robust_list, tracee.tid, head, size);
    thread.robustList = head.readBigUInt64LE();
    if (trySyscall(SYS.kcmp, hold.pid, tracee.tid, C.KCMP_FILES, 0, 0) > 0) {
      obstacles.push(`thread ${tracee.tid} has a descriptor table of its own`);
    }
  },

  examine({ memory }, { process }) {
    for (const thread of process.threads) thread.tidWords = findTidWords(thread, process, memory);
  },

  restore(restoration) {
    const { clear, options } = restoration;
    const rseq = options.foster?.rseq;
    // Until it is unregistered, the kernel writes to this area whenever it schedules the thread.
    if (rseq) {
      const args = [rseq.address, rseq.size, C.RSEQ_FLAG_UNREGISTER, rseq.signature];
      clear.call("cannot unregister the foster's rseq area", SYS.rseq, args);
    }
    if (options.foster) {
      clear.attempt(SYS.set_robust_list, [0, LIST_HEAD.size]);
      clear.attempt(SYS.set_tid_address, [0]);
    }
    for (const thread of restoration.threads) restoreThread(restoration, thread);
  },
};
