// Which pages of a process exist, and of what kind.
import { systemError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { Fd, readAt } from './fd.js';
import { isEnabled } from './features.js';
import { native, trySyscall } from './native.js';
import { byStart, pieces, subtract, type Range } from './ranges.js';
import { pack, readField, writeField, type Values } from './struct.js';
import { PAGE_SIZE } from './x86-64.js';

export interface PageRun extends Range {
  /** PAGE_IS_* */
  categories: number;
}

export type ScanQuery = Values<keyof typeof STRUCT.pm_scan_arg.fields>;

export const IN_MEMORY = C.PAGE_IS_PRESENT | C.PAGE_IS_SWAPPED;

const RUNS_PER_CALL = 4096;
const LARGE = 1n << 24n;
const ENTRY_SIZE = 8;
const BYTES_PER_READ = 64n * 1024n * PAGE_SIZE;
/** Bits in the upper half of a pagemap entry. */
const ENTRY_BITS = { present: 1 << 31, swapped: 1 << 30, file: 1 << 29, guard: 1 << 26 };

const vector = Buffer.allocUnsafeSlow(RUNS_PER_CALL * STRUCT.page_region.size);

export class Pagemap implements Disposable {
  private readonly file: Fd;

  constructor(pid: number) {
    this.file = Fd.open(`/proc/${pid}/pagemap`, C.O_RDONLY);
  }

  /** Whether PAGEMAP_SCAN (Linux 6.7) works, and knows these categories. */
  canScan(categories: number = IN_MEMORY): boolean {
    const { size } = STRUCT.pm_scan_arg;
    const query = pack(STRUCT.pm_scan_arg, { size, return_mask: categories });
    return isEnabled('pagemap-scan') && this.ask(query) >= 0;
  }

  scan(range: Range, query: ScanQuery): PageRun[] {
    const { size, fields } = STRUCT.pm_scan_arg;
    const region = STRUCT.page_region;
    const where = { end: range.end, size, vec: native.addressOf(vector), vec_len: RUNS_PER_CALL };
    const request = pack(STRUCT.pm_scan_arg, { ...query, ...where });
    const runs: PageRun[] = [];
    for (let start = range.start; start < range.end;) {
      writeField(request, fields.start, start);
      const count = this.ask(request);
      if (count < 0) throw systemError('cannot scan the page tables', -count);
      for (let at = 0; at < count * region.size; at += region.size) {
        runs.push({
          start: vector.readBigUInt64LE(at + region.fields.start.offset),
          end: vector.readBigUInt64LE(at + region.fields.end.offset),
          categories: vector.readUInt32LE(at + region.fields.categories.offset),
        });
      }
      // Some kernels leave walk_end behind the last run that they have reported.
      const [walked, reported] = [readField(request, fields.walk_end), runs.at(-1)?.end ?? 0n];
      start = walked > reported ? walked : reported;
    }
    return runs;
  }

  /**
   * The pages that are the process's own, present or swapped, and its guard regions. Telling a
   * file's pages apart doubles the time, so large `anonymous` ranges are scanned without that.
   */
  privatePages(ranges: readonly Range[], anonymous: readonly Range[]): PageRun[] {
    if (!this.canScan()) return ranges.flatMap((range) => this.readEntries(range));
    const return_mask = this.canScan(C.PAGE_IS_GUARD) ? C.PAGE_IS_GUARD : 0;
    const scanWithout = (kinds: number) => (range: Range) => {
      const query = { category_inverted: kinds, category_mask: kinds, return_mask };
      return this.scan(range, { ...query, category_anyof_mask: IN_MEMORY });
    };
    const whole = { start: ranges[0]?.start ?? 0n, end: ranges.at(-1)?.end ?? 0n };
    const large = anonymous.filter(({ start, end }) => end - start >= LARGE);
    return [
      ...large.flatMap(scanWithout(C.PAGE_IS_PFNZERO)),
      ...subtract([whole], large).flatMap(scanWithout(C.PAGE_IS_PFNZERO | C.PAGE_IS_FILE)),
    ].sort(byStart);
  }

  private ask(request: Buffer): number {
    return trySyscall(SYS.ioctl, this.file.number, C.PAGEMAP_SCAN, request);
  }

  private readEntries(range: Range): PageRun[] {
    const runs: PageRun[] = [];
    for (const piece of pieces(range, BYTES_PER_READ)) {
      const count = Number((piece.end - piece.start) / PAGE_SIZE);
      const offset = (piece.start / PAGE_SIZE) * BigInt(ENTRY_SIZE);
      const entries = readAt(this.file.number, Buffer.allocUnsafe(count * ENTRY_SIZE), offset);
      for (let index = 0; index * ENTRY_SIZE < entries.length; index++) {
        const bits = entries.readInt32LE(index * ENTRY_SIZE + 4);
        if (!(bits & (ENTRY_BITS.present | ENTRY_BITS.swapped)) || bits & ENTRY_BITS.file) continue;
        const start = piece.start + BigInt(index) * PAGE_SIZE;
        const categories = bits & ENTRY_BITS.guard ? C.PAGE_IS_GUARD : 0;
        const last = runs.at(-1);
        if (last?.end === start && last.categories === categories) last.end += PAGE_SIZE;
        else runs.push({ start, end: start + PAGE_SIZE, categories });
      }
    }
    return runs;
  }

  [Symbol.dispose](): void {
    this.file.close();
  }
}
