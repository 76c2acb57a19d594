// The template: the memory files that hold snapshots' pages.
//
// A page lies at the offset that is its address, so any mapping is one mmap away and the file is
// sparse. A full snapshot has one layer. An incremental one adds a layer to those it shares.
import { fchmodSync } from 'node:fs';
import { C, SYS } from '../generated/abi.js';
import type { Extent } from '../generated/proto.js';
import { Fd, seal } from '../linux/fd.js';
import { syscall, trySyscall } from '../linux/native.js';
import { sizeOf, subtract, union, type Range } from '../linux/ranges.js';
import type { Budget } from './budget.js';

export const TEMPLATE_NAME = 'forku-template';
/** The content of nameless files goes above all addresses. */
export const OBJECT_BASE = 1n << 57n;
/** Past the end of a file a mapping gives SIGBUS, so leave room for any growth. */
const TEMPLATE_SIZE = 1n << 58n;

export function createLayerFile(): Fd {
  using file = Fd.memory(TEMPLATE_NAME);
  syscall('cannot size the template', SYS.ftruncate, file.number, TEMPLATE_SIZE);
  return file.move();
}

/** The parts of a layer that these extents occupy. */
export function occupied(extents: readonly Extent[], layer: number): Range[] {
  const own = extents.filter((extent) => extent.layer === layer);
  return union(own.map(({ start, end, offset }) => ({ start: offset, end: offset + end - start })));
}

export class Layer {
  /** What copies get. It cannot change the layer. */
  readonly file: Fd;
  /** Kept only for a layer that later snapshots may share, to free it piece by piece. */
  private readonly writable: Fd | undefined;
  private readonly users = new Map<object, Range[]>();

  constructor(
    file: Fd,
    shareable: boolean,
    private readonly budget: Budget,
  ) {
    seal(file.number, shareable ? 0 : C.F_SEAL_WRITE);
    // Or whoever has a descriptor could open it anew for writing.
    fchmodSync(file.number, C.S_IRUSR);
    this.file = shareable ? file.reopen(C.O_RDONLY) : file;
    this.writable = shareable ? file : undefined;
  }

  /** Whether pages can vanish from under a copy that does not keep its snapshot alive. */
  get isShareable(): boolean {
    return this.writable !== undefined;
  }

  addUser(user: object, ranges: Range[]): void {
    this.users.set(user, ranges);
  }

  /** Frees the pages that no other user needs. */
  removeUser(user: object): void {
    const own = this.users.get(user) ?? [];
    this.users.delete(user);
    const unused = subtract(own, union([...this.users.values()].flat()));
    this.budget.refund(sizeOf(unused));
    if (this.users.size === 0) {
      this.file.close();
      this.writable?.close();
      return;
    }
    const punch = C.FALLOC_FL_PUNCH_HOLE | C.FALLOC_FL_KEEP_SIZE;
    for (const { start, end } of unused) {
      if (this.writable) trySyscall(SYS.fallocate, this.writable.number, punch, start, end - start);
    }
  }
}
