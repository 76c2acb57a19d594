// What differs between two snapshots.
import { isDeepStrictEqual } from 'node:util';
import { hex } from '../linux/names.js';
import { intersect, pieces, rangeAt, sizeOf, union, type Range } from '../linux/ranges.js';
import { PAGE_SIZE, pageAlign } from '../linux/x86-64.js';
import type { SnapshotView } from '../model/snapshot.js';
import type { DescriptorReport } from './descriptors.js';
import { SnapshotMemory } from './memory.js';
import { mappingName, reportOf, type MappingReport, type ThreadReport } from './report.js';

const READ_SIZE = 1n << 20n;

export interface Changes<T> {
  added: T[];
  removed: T[];
  changed: { before: T; after: T }[];
}

export interface Difference {
  mappings: Changes<MappingReport>;
  /** Pages that both have mapped, with different content. */
  pages: {
    count: number;
    ranges: { start: string; end: string; pages: number; mapping: string }[];
  };
  descriptors: Changes<DescriptorReport>;
  threads: Changes<ThreadReport>;
}

function compare<T extends object>(
  a: T[],
  b: T[],
  key: keyof T,
  ignored: Partial<T> = {},
): Changes<T> {
  const [before, after] = [new Map(a.map((x) => [x[key], x])), new Map(b.map((x) => [x[key], x]))];
  const changed = b.flatMap((item) => {
    const old = before.get(item[key]);
    const same = !old || isDeepStrictEqual({ ...old, ...ignored }, { ...item, ...ignored });
    return same ? [] : [{ before: old, after: item }];
  });
  const [added, removed] = [
    b.filter((x) => !before.has(x[key])),
    a.filter((x) => !after.has(x[key])),
  ];
  return { added, removed, changed };
}

/** Only where at least one has stored something can the two differ, short of a changed mapping. */
function changedPages(a: SnapshotMemory, b: SnapshotMemory): Range[] {
  const stored = [a, b].flatMap((memory) =>
    memory.process.mappings.flatMap((m) => memory.stored(m).flat()),
  );
  const whole = union(
    stored.map(({ start, end }) => ({ start: start & -PAGE_SIZE, end: pageAlign(end) })),
  );
  const changed: Range[] = [];
  for (const range of intersect(intersect(whole, a.process.mappings), b.process.mappings)) {
    for (const piece of pieces(range, READ_SIZE)) {
      const [before, after] = [a.read(piece), b.read(piece)];
      if (before.equals(after)) continue;
      for (const page of pieces(piece, PAGE_SIZE)) {
        const [from, to] = [Number(page.start - piece.start), Number(page.end - piece.start)];
        if (before.compare(after, from, to, from, to) !== 0) changed.push(page);
      }
    }
  }
  return intersect(union(changed), b.process.mappings);
}

export function difference(first: SnapshotView, second: SnapshotView): Difference {
  const [a, b] = [reportOf(first.state), reportOf(second.state)];
  const memory = new SnapshotMemory(second);
  const pages = changedPages(new SnapshotMemory(first), memory);
  const ranges = pages.map((range) => {
    const mapping = rangeAt(memory.process.mappings, range.start);
    const name = mapping ? mappingName(mapping, memory.process) : '';
    return {
      start: hex(range.start),
      end: hex(range.end),
      pages: Number(sizeOf([range]) / PAGE_SIZE),
      mapping: name,
    };
  });
  return {
    mappings: compare(a.mappings, b.mappings, 'start', { storedPages: 0 }),
    pages: { count: Number(sizeOf(pages) / PAGE_SIZE), ranges },
    descriptors: compare(a.descriptors, b.descriptors, 'number'),
    threads: compare(a.threads, b.threads, 'tid'),
  };
}
