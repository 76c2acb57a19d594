// Reads a snapshot's memory, as a copy would find it.
import type { Extent, Mapping, Process } from '../generated/proto.js';
import { readAt } from '../linux/fd.js';
import { slice, type Range } from '../linux/ranges.js';
import { processOf, type SnapshotView } from '../model/snapshot.js';

export class SnapshotMemory {
  readonly process: Process;

  constructor(readonly view: SnapshotView) {
    this.process = processOf(view.state);
  }

  /** The stored bytes that show in a mapping, by address: a nameless file's, then its own pages. */
  stored(mapping: Mapping): Extent[][] {
    const { start, end, offset, backing, index } = mapping;
    const data = backing === 'OBJECT' ? (this.process.objects[index]?.data ?? []) : [];
    const shift = start - offset;
    const shown = slice(data, { start: offset, end: end - shift });
    const moved = shown.map((extent) => ({
      ...extent,
      start: extent.start + shift,
      end: extent.end + shift,
    }));
    return [moved, slice(this.process.pages, mapping)];
  }

  /** Undefined for other mappings, and for a file that an image needs and that is not here. */
  fileOf({ backing, index }: Mapping): number | undefined {
    const fd =
      backing === 'FILE' ? this.view.held[this.process.files[index]?.handle ?? -1] : undefined;
    return fd === undefined || fd < 0 ? undefined : fd;
  }

  read(range: Range): Buffer {
    const bytes = Buffer.alloc(Number(range.end - range.start));
    const part = ({ start, end }: Range): Buffer =>
      bytes.subarray(Number(start - range.start), Number(end - range.start));
    for (const mapping of slice(this.process.mappings, range)) {
      const file = this.fileOf(mapping);
      if (file !== undefined) readAt(file, part(mapping), mapping.offset);
      if (mapping.backing === 'KERNEL' && mapping.label === '[vdso]') {
        Buffer.from(this.view.state.machine?.vdso ?? []).copy(
          part(mapping),
          0,
          Number(mapping.offset),
        );
      }
      for (const extent of this.stored(mapping).flat()) {
        readAt(this.view.layers[extent.layer] ?? -1, part(extent), extent.offset);
      }
    }
    return bytes;
  }
}
