// Writes a snapshot as an ELF core file. It is sparse wherever the memory is zeros.
import { ftruncateSync } from 'node:fs';
import { ForkuError } from '../errors.js';
import { C, STRUCT } from '../generated/abi.js';
import type { Mapping } from '../generated/proto.js';
import type { Progress } from '../image/stream.js';
import { ELF_MAGIC } from '../linux/elf.js';
import { writeAt } from '../linux/fd.js';
import { pieces, sizeOf, union, type Range } from '../linux/ranges.js';
import { pack } from '../linux/struct.js';
import { PAGE_SIZE, pageAlign } from '../linux/x86-64.js';
import type { SnapshotView } from '../model/snapshot.js';
import { coreNotes } from './core-notes.js';
import { SnapshotMemory } from './memory.js';

/** A longer gap gets no room in the file, or a reservation would make that terabytes long. */
const MAX_HOLE = 1n << 26n;
const MAX_SEGMENTS = 0xfffe;
const WRITE_SIZE = 1n << 20n;
const ELF_VERSION = 1;

interface Segment extends Range {
  protection: number;
  /** What to write. The file has room from the segment's start to the end of the last of these. */
  content: Range[];
}

const lengthInFile = ({ start, content }: Segment): bigint =>
  (content.at(-1)?.end ?? start) - start;

/** As the kernel does, leave out what a debugger can read from the file, but for its ELF header. */
function contentOf(mapping: Mapping, memory: SnapshotMemory): Range[] {
  const { start, end, backing, label, offset, shared } = mapping;
  const stored = memory.stored(mapping).flat();
  if (backing === 'KERNEL') return label === '[vdso]' ? [{ start, end }] : [];
  if (backing !== 'FILE')
    return union(stored.map((e) => ({ start: e.start & -PAGE_SIZE, end: pageAlign(e.end) })));
  if (memory.fileOf(mapping) === undefined) return union(stored);
  if (stored.length > 0 || (shared && mapping.protection & C.PROT_WRITE)) return [{ start, end }];
  return offset === 0n ? [{ start, end: start + PAGE_SIZE }] : [];
}

function segmentsOf(mapping: Mapping, memory: SnapshotMemory): Segment[] {
  const { start, end, protection } = mapping;
  const segments: [Segment, ...Segment[]] = [{ start, end, protection, content: [] }];
  let last = segments[0];
  for (const range of contentOf(mapping, memory)) {
    if (range.start - last.start - lengthInFile(last) > MAX_HOLE) {
      last.end = range.start;
      last = { start: range.start, end, protection, content: [] };
      segments.push(last);
    }
    last.content.push(range);
  }
  return segments;
}

function segmentHeader(segment: Segment, p_offset: bigint): Buffer {
  const has = (bit: number, flag: number): number => (segment.protection & bit ? flag : 0);
  return pack(STRUCT.Elf64_Phdr, {
    ...{ p_type: C.PT_LOAD, p_offset, p_vaddr: segment.start, p_align: PAGE_SIZE },
    ...{ p_filesz: lengthInFile(segment), p_memsz: segment.end - segment.start },
    p_flags: has(C.PROT_READ, C.PF_R) | has(C.PROT_WRITE, C.PF_W) | has(C.PROT_EXEC, C.PF_X),
  });
}

function fileHeader(e_phnum: number): Buffer {
  const { size } = STRUCT.Elf64_Ehdr;
  const header = pack(STRUCT.Elf64_Ehdr, {
    ...{ e_type: C.ET_CORE, e_machine: C.EM_X86_64, e_version: ELF_VERSION, e_ehsize: size },
    ...{ e_phoff: size, e_phentsize: STRUCT.Elf64_Phdr.size, e_phnum },
  });
  header.set(ELF_MAGIC);
  return header;
}

export function writeCore(view: SnapshotView, fd: number, progress?: Progress): void {
  const memory = new SnapshotMemory(view);
  const segments = memory.process.mappings.flatMap((mapping) => segmentsOf(mapping, memory));
  if (segments.length >= MAX_SEGMENTS) {
    throw new ForkuError('LIMIT', `a core file has room for only ${MAX_SEGMENTS} segments`);
  }
  const notes = coreNotes(view.state);
  const notesAt = STRUCT.Elf64_Ehdr.size + (segments.length + 1) * STRUCT.Elf64_Phdr.size;
  const noteHeader = { p_type: C.PT_NOTE, p_offset: notesAt, p_filesz: notes.length };
  const headers = [fileHeader(segments.length + 1), pack(STRUCT.Elf64_Phdr, noteHeader)];
  const total = sizeOf(segments.flatMap(({ content }) => content));
  let [offset, done] = [pageAlign(BigInt(notesAt + notes.length)), 0n];
  for (const segment of segments) {
    headers.push(segmentHeader(segment, offset));
    for (const piece of segment.content.flatMap((range) => [...pieces(range, WRITE_SIZE)])) {
      writeAt(fd, memory.read(piece), offset + piece.start - segment.start);
      progress?.((done += piece.end - piece.start), total);
    }
    offset += lengthInFile(segment);
  }
  writeAt(fd, Buffer.concat([...headers, notes]), 0n);
  ftruncateSync(fd, Number(offset));
}
