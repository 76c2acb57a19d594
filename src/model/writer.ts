// Collects what a new snapshot owns: a layer of the template, and descriptors to hold.
import { Cleanup } from '../cleanup.js';
import { systemError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Extent, SnapshotState } from '../generated/proto.js';
import { closeFd, type Fd } from '../linux/fd.js';
import type { Memory } from '../linux/memory.js';
import { native, syscall, trySyscall } from '../linux/native.js';
import { sizeOf, type Range } from '../linux/ranges.js';
import { uint64 } from '../linux/struct.js';
import { pageAlign } from '../linux/x86-64.js';
import type { Budget } from './budget.js';
import { flatten } from './extents.js';
import { createLayerFile, OBJECT_BASE } from './template.js';

export interface HeldFile {
  fd: number;
  /** Equal for descriptors that snapshots can share; empty for one that they cannot. */
  key: string;
}

/** A finished snapshot as plain data. Whoever has it owns its descriptors. */
export interface SnapshotParts {
  /** Without its processes' pages, which are in `pages`. */
  state: SnapshotState;
  pages: BigUint64Array[];
  layer: number;
  held: HeldFile[];
}

export interface PageRange extends Range {
  /** Zeros must be stored where the mapping would otherwise show a file's bytes. */
  keepZeros?: boolean;
}

/** The parts of a file that are not holes. */
export function dataRanges(fd: number, size: bigint): Range[] {
  const ranges: Range[] = [];
  for (let at = 0n; at < size;) {
    const start = trySyscall(SYS.lseek, fd, at, C.SEEK_DATA);
    if (start === -C.ENXIO) break;
    if (start < 0) return [{ start: 0n, end: size }];
    at = BigInt(syscall('cannot read a file', SYS.lseek, fd, start, C.SEEK_HOLE));
    ranges.push({ start: BigInt(start), end: at });
  }
  return ranges;
}

export class SnapshotWriter implements Disposable {
  readonly layer: Fd;
  private readonly held: HeldFile[] = [];
  private readonly cleanup = new Cleanup();
  private objectsEnd = OBJECT_BASE;
  private charged = 0n;

  /** `index` is the new layer's place among the snapshot's layers. */
  constructor(
    private readonly budget: Budget,
    readonly index = 0,
  ) {
    this.layer = this.cleanup.use(createLayerFile());
    this.cleanup.defer(() => this.budget.refund(this.charged));
  }

  charge(bytes: bigint): void {
    this.budget.charge(bytes);
    this.charged += bytes;
  }

  /** Takes `file` over, and returns its handle. */
  hold(file: Fd, key = ''): number {
    const fd = file.release();
    this.cleanup.defer(() => closeFd(fd));
    return this.held.push({ fd, key }) - 1;
  }

  /** Starts to store the non-zero pages among `ranges`. Disposal stops that. */
  storePages(memory: Memory, ranges: readonly PageRange[]): { finish(): Extent[] } & Disposable {
    const most = sizeOf(ranges);
    this.charge(most);
    const words = new BigUint64Array(ranges.length * 3);
    ranges.forEach((r, index) => words.set([r.start, r.end, r.keepZeros ? 1n : 0n], index * 3));
    const end = native.startDrain(memory.pid, memory.file.number, this.layer.number, words);
    const finish = (): Extent[] => {
      const stored = end();
      if (typeof stored === 'number') throw systemError('cannot copy its memory', -stored);
      const extents = Array.from({ length: stored.length / 2 }, (_, index): Extent => {
        const [start, end] = [stored[2 * index] ?? 0n, stored[2 * index + 1] ?? 0n];
        return { start, end, layer: this.index, offset: start };
      });
      this.charge(sizeOf(extents) - most);
      return extents;
    };
    return { finish, [Symbol.dispose]: () => void end(true) };
  }

  /** Makes room for parts of a nameless file. */
  placeData(ranges: readonly Range[]): Extent[] {
    this.charge(sizeOf(ranges));
    return ranges.map(({ start, end }) => {
      const offset = this.objectsEnd;
      this.objectsEnd += pageAlign(end - start);
      return { start, end, layer: this.index, offset };
    });
  }

  /** Stores a file's content. Its position changes, so it must be a description of our own. */
  storeFile(file: Fd, size: bigint): Extent[] {
    const extents = this.placeData(dataRanges(file.number, size));
    for (const { start, end, offset } of extents) {
      syscall('cannot write the template', SYS.lseek, this.layer.number, offset, C.SEEK_SET);
      const from = uint64(start);
      for (let sent = 1; sent > 0 && from.readBigUInt64LE() < end;) {
        const args = [this.layer.number, file.number, from, end - from.readBigUInt64LE()];
        sent = syscall('cannot copy a file', SYS.sendfile, ...args);
      }
    }
    return extents;
  }

  /** Passes on all that was collected, and the charge for it. */
  finish(state: SnapshotState): SnapshotParts {
    this.cleanup.cancel();
    const pages = state.processes.map((process) => flatten(process.pages.splice(0)));
    return { state, pages, layer: this.layer.release(), held: this.held };
  }

  [Symbol.dispose](): void {
    this.cleanup[Symbol.dispose]();
  }
}
