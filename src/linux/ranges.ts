// Lists of half-open ranges. Each list is sorted, and its ranges do not overlap.
export interface Range {
  start: bigint;
  end: bigint;
}

export function sizeOf(ranges: readonly Range[]): bigint {
  return ranges.reduce((sum, range) => sum + range.end - range.start, 0n);
}

export function byStart(a: Range, b: Range): number {
  return a.start < b.start ? -1 : Number(a.start > b.start);
}

/** The index of the first range that ends after `address`. */
function search(ranges: readonly Range[], address: bigint): number {
  let low = 0;
  for (let high = ranges.length; low < high;) {
    const middle = (low + high) >>> 1;
    if ((ranges[middle] as Range).end > address) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function rangeAt<T extends Range>(ranges: readonly T[], address: bigint): T | undefined {
  const range = ranges[search(ranges, address)];
  return range && range.start <= address ? range : undefined;
}

/** The part of `range` within `window`. An offset moves along with the start. */
function clip<T extends Range & { offset?: bigint }>(range: T, window: Range): T {
  if (range.start >= window.start && range.end <= window.end) return range;
  const start = range.start > window.start ? range.start : window.start;
  const part = { ...range, start, end: range.end < window.end ? range.end : window.end };
  if (range.offset !== undefined) part.offset = range.offset + start - range.start;
  return part;
}

/** The parts of `ranges` within `window`. */
export function slice<T extends Range>(ranges: readonly T[], window: Range): T[] {
  const parts: T[] = [];
  for (let index = search(ranges, window.start); ; index++) {
    const range = ranges[index];
    if (!range || range.start >= window.end) return parts;
    parts.push(clip(range, window));
  }
}

export function intersect<T extends Range>(ranges: readonly T[], windows: readonly Range[]): T[] {
  return windows.flatMap((window) => slice(ranges, window));
}

export function subtract<T extends Range>(ranges: readonly T[], holes: readonly Range[]): T[] {
  const parts: T[] = [];
  for (const range of ranges) {
    const within = slice(holes, range);
    if (within.length === 0) {
      parts.push(range);
      continue;
    }
    let start = range.start;
    for (const hole of [...within, { start: range.end, end: range.end }]) {
      if (start < hole.start) parts.push(clip(range, { start, end: hole.start }));
      start = hole.end;
    }
  }
  return parts;
}

/** Makes a list out of ranges in any order, joining those that touch or overlap. */
export function union(ranges: readonly Range[]): Range[] {
  const joined: Range[] = [];
  for (const { start, end } of [...ranges].sort(byStart)) {
    const last = joined.at(-1);
    if (!last || last.end < start) joined.push({ start, end });
    else if (last.end < end) last.end = end;
  }
  return joined;
}

/** Cuts a range into pieces of at most `size`. */
export function* pieces<T extends Range>(range: T, size: bigint): Generator<T> {
  for (let start = range.start; start < range.end; start += size) {
    yield clip(range, { start, end: start + size });
  }
}
