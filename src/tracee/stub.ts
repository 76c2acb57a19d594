// Puts the stub (native/parasite/stub.S) into bytes of a tracee's code that nothing uses.
import { ForkuError } from '../errors.js';
import { C, STRUCT } from '../generated/abi.js';
import { readElf } from '../linux/elf.js';
import { readMaps, type Area } from '../linux/maps.js';
import type { Memory } from '../linux/memory.js';
import type { Range } from '../linux/ranges.js';
import { pack, uint64 } from '../linux/struct.js';
import { PAGE_SIZE, pageAlign, rewound, type Registers } from '../linux/x86-64.js';
import { thisMachine } from '../model/machine.js';
import { PARASITE, PARASITE_CODE } from '../plan/parasite.js';

const CODE = PARASITE_CODE.subarray(Number(PARASITE.stub), Number(PARASITE.stub_end));
const SIZE = BigInt(CODE.length);

export type StubEntry = 'call' | 'map' | 'spawn' | 'doomed' | 'leave' | 'saved';

/** The end of the last page of an ELF image's code, if its content stops short enough of that. */
function spareBytes(area: Area, areas: readonly Area[], memory: Memory): Range | undefined {
  const isVdso = area.path === '[vdso]';
  const first = isVdso ? area : areas.find((a) => a.inode === area.inode && a.offset === 0n);
  const start = first && memory.tryRead(first.start, Number(PAGE_SIZE));
  const elf = start && readElf(start);
  if (!elf) return undefined;
  const { e_shoff, e_shnum, e_shentsize } = elf.header;
  const fileEnd = area.offset + area.end - area.start;
  const ends = elf.loads
    .filter((load) => Number(load.p_flags) & C.PF_X)
    .map((load) => load.p_offset + load.p_memsz)
    .filter((end) => pageAlign(end) === fileEnd || isVdso);
  if (isVdso) ends.push(e_shoff + e_shnum * e_shentsize);
  const fits = ends.length > 0 && ends.every((end) => end + SIZE <= fileEnd);
  return fits ? { start: area.end - SIZE, end: area.end } : undefined;
}

/** The vDSO comes first: no snapshot stores it. */
function* candidates(memory: Memory, vdso: Area | undefined): Generator<Range | undefined> {
  const start = thisMachine().vdso.subarray(0, Number(PAGE_SIZE));
  if (vdso && memory.tryRead(vdso.start, start.length)?.equals(start))
    yield spareBytes(vdso, [], memory);
  const areas = readMaps(memory.pid);
  const code = areas.filter((area) => area.protection & C.PROT_EXEC && !area.shared);
  for (const area of code.filter(({ path }) => path === '[vdso]'))
    yield spareBytes(area, areas, memory);
  for (const area of code.filter(({ inode }) => inode !== '0'))
    yield spareBytes(area, areas, memory);
}

export class Stub implements Disposable {
  private constructor(
    private readonly memory: Memory,
    readonly range: Range,
    private readonly original: Buffer,
  ) {}

  /** The process must be frozen. */
  static install(memory: Memory, vdso?: Area): Stub {
    for (const range of candidates(memory, vdso)) {
      const original = range && memory.tryRead(range.start, CODE.length);
      if (original && memory.tryWrite(range.start, CODE)) return new Stub(memory, range, original);
    }
    throw new ForkuError('UNSUPPORTED', 'its code has no spare bytes that we may write to');
  }

  address(entry: StubEntry): bigint {
    return this.range.start + PARASITE[`stub_${entry}`] - PARASITE.stub;
  }

  /** Sets where the stub takes a thread if we die. So only one thread may be in it at a time. */
  setWayBack(registers: Registers, signalMask: bigint): void {
    const saved = pack(STRUCT.user_regs_struct, rewound(registers, 'original'));
    this.memory.write(this.address('saved'), Buffer.concat([saved, uint64(signalMask)]));
  }

  [Symbol.dispose](): void {
    this.memory.tryWrite(this.range.start, this.original);
  }
}
