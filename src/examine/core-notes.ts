// The notes of a core file: threads, the process, and the files that it maps.
import { C, STRUCT } from '../generated/abi.js';
import type { Process, SnapshotState, Thread } from '../generated/proto.js';
import { cString, pack, uint64 } from '../linux/struct.js';
import { PAGE_SIZE, XSAVE_LEGACY_SIZE, xsaveInUse } from '../linux/x86-64.js';
import { processOf } from '../model/snapshot.js';

/** gdb before version 14 knows only Intel's layout: AVX, then the three parts of AVX-512. */
const INTEL_LAYOUT = [
  { component: 2, offset: 576, size: 256 },
  { component: 5, offset: 1088, size: 64 },
  { component: 6, offset: 1152, size: 512 },
  { component: 7, offset: 1664, size: 1024 },
];
/** Where a core file says which components the CPU has, and where XSAVE says which are in use. */
const [AVAILABLE_AT, IN_USE_AT] = [464, 512];
const LEGACY = 0b11n;

const padded = (bytes: Uint8Array): Buffer => Buffer.concat([bytes], (bytes.length + 3) & ~3);

function note(owner: 'CORE' | 'LINUX', n_type: number, content: Uint8Array): Buffer {
  const name = cString(owner);
  const header = pack(STRUCT.Elf64_Nhdr, {
    n_namesz: name.length,
    n_descsz: content.length,
    n_type,
  });
  return Buffer.concat([header, padded(name), padded(content)]);
}

function extendedState(xsave: Uint8Array, offsets: readonly number[]): Buffer[] {
  const parts = INTEL_LAYOUT.filter(({ component }) => offsets[component]);
  const last = parts.at(-1);
  if (!last) return [];
  const area = Buffer.concat([xsave.subarray(0, XSAVE_LEGACY_SIZE)], last.offset + last.size);
  let available = LEGACY;
  for (const { component, offset, size } of parts) {
    const from = offsets[component] ?? 0;
    area.set(xsave.subarray(from, from + size), offset);
    available |= 1n << BigInt(component);
  }
  area.writeBigUInt64LE(available, AVAILABLE_AT);
  area.writeBigUInt64LE(xsaveInUse(xsave) & available, IN_USE_AT);
  return [note('LINUX', C.NT_X86_XSTATE, area)];
}

function threadNotes(thread: Thread, offsets: readonly number[]): Buffer[] {
  const { tid, registers, signalMask, xsave } = thread;
  const status = { pr_pid: tid, pr_reg: registers, pr_sighold: signalMask, pr_fpvalid: 1 };
  return [
    note('CORE', C.NT_PRSTATUS, pack(STRUCT.elf_prstatus, status)),
    note('CORE', C.NT_FPREGSET, xsave.subarray(0, XSAVE_LEGACY_SIZE)),
    ...extendedState(xsave, offsets),
  ];
}

function filesNote({ mappings, files }: Process): Buffer {
  const mapped = mappings.filter(({ backing }) => backing === 'FILE');
  const numbers = mapped.flatMap(({ start, end, offset }) => [start, end, offset / PAGE_SIZE]);
  const names = mapped.map(({ index }) => cString(files[index]?.path ?? ''));
  const words = [BigInt(mapped.length), PAGE_SIZE, ...numbers].map(uint64);
  return note('CORE', C.NT_FILE, Buffer.concat([...words, ...names]));
}

export function coreNotes(state: SnapshotState): Buffer {
  const process = processOf(state);
  const { pr_psargs } = STRUCT.elf_prpsinfo.fields;
  const command = Buffer.concat(process.arguments.flatMap((word) => [Buffer.from(' '), word]));
  const info = pack(STRUCT.elf_prpsinfo, {
    pr_sname: 'T'.charCodeAt(0),
    pr_uid: process.identity?.uids[0],
    pr_gid: process.identity?.gids[0],
    pr_pid: process.innerPid,
    pr_fname: process.threads[0]?.name,
    pr_psargs: command.subarray(1, pr_psargs.size),
  });
  return Buffer.concat([
    note('CORE', C.NT_PRPSINFO, info),
    note('CORE', C.NT_AUXV, process.layout?.auxv ?? new Uint8Array()),
    filesNote(process),
    ...process.threads.flatMap((thread) => threadNotes(thread, state.machine?.xsaveOffsets ?? [])),
  ]);
}
