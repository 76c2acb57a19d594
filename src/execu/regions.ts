// Chooses which memory a copy shares with the template, and tells the pager about it.
import { C, STRUCT } from '../generated/abi.js';
import type { Extent, Mapping, Process } from '../generated/proto.js';
import { hasFlag } from '../linux/maps.js';
import { sizeOf, slice, type Range } from '../linux/ranges.js';
import { pack } from '../linux/struct.js';

/** Below this, copying costs less than the pager's round trips. */
const MIN_SHARED = 256n * 1024n;
/** Beyond this, a mapping is mostly a reservation, whose growth the pager would only slow. */
const MAX_EMPTINESS = 64n;
const ALWAYS_DENSE_ENOUGH = 256n * 1024n * 1024n;
/** A file mapping cannot be a stack or be wiped, and the pager cannot follow the others. */
const NEVER_SHARED = ['gd', 'wf', 'dp', 'dc', 'lo', 'sl'];
/** The flags that follow from protection alone. */
const PROTECTION_FLAGS = /\b(rd|wr|ex|ac|sd|u[wmi]|gu)\b ?/g;

/** Adjacent mappings that are views of one layer. */
export interface Region extends Range {
  mappings: Mapping[];
  layer: number;
}

/**
 * Mappings that would merge if their protections became the same stay of one kind, since mremap
 * works only within a single mapping.
 */
function mergeableRuns(mappings: readonly Mapping[]): Mapping[][] {
  const kindOf = (mapping: Mapping): string => mapping.flags.replace(PROTECTION_FLAGS, '').trim();
  const runs: Mapping[][] = [];
  for (const mapping of mappings) {
    const run = runs.at(-1);
    const last = run?.at(-1);
    if (run && last?.end === mapping.start && kindOf(last) === kindOf(mapping)) run.push(mapping);
    else runs.push([mapping]);
  }
  return runs;
}

function commonestLayer(pages: readonly Extent[]): number {
  const sizes = new Map<number, bigint>();
  for (const { layer, start, end } of pages)
    sizes.set(layer, (sizes.get(layer) ?? 0n) + end - start);
  return [...sizes].sort((a, b) => Number(b[1] - a[1]))[0]?.[0] ?? 0;
}

export function chooseRegions({ mappings, pages, guards }: Process): Region[] {
  const stored = (range: Range): bigint => sizeOf(slice(pages, range));
  const eligible = mappings.filter((mapping) => {
    if (mapping.backing !== 'ANONYMOUS' || NEVER_SHARED.some((f) => hasFlag(mapping, f)))
      return false;
    // The pager's pages would replace guard regions.
    if (slice(guards, mapping).length > 0) return false;
    const size = mapping.end - mapping.start;
    return size <= ALWAYS_DENSE_ENOUGH || size <= stored(mapping) * MAX_EMPTINESS;
  });
  return mergeableRuns(eligible)
    .filter((run) => run.some((mapping) => stored(mapping) >= MIN_SHARED))
    .map((run) => {
      const range = { start: run[0]?.start ?? 0n, end: run.at(-1)?.end ?? 0n };
      return { ...range, mappings: run, layer: commonestLayer(slice(pages, range)) };
    });
}

/** A struct pager_table. */
export function pagerTable(regions: readonly Region[], pages: readonly Extent[]): Buffer {
  const mapped = regions.flatMap((region) =>
    region.mappings.map(({ start, end }) => ({ start, end })),
  );
  const stored = regions.flatMap((region) =>
    slice(pages, region).map((extent) => ({
      ...extent,
      layer: extent.layer | (extent.layer === region.layer ? C.PAGER_MAPPED : 0),
    })),
  );
  return Buffer.concat([
    pack(STRUCT.pager_table, { region_count: mapped.length, stored_count: stored.length }),
    ...[...mapped, ...stored].map((span) => pack(STRUCT.pager_span, span)),
  ]);
}
