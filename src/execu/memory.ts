// The steps that replace the foster's address space with the snapshot's.
import { required } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Extent, Mapping } from '../generated/proto.js';
import { hasFlag } from '../linux/maps.js';
import { printable } from '../linux/names.js';
import { pieces, rangeAt, slice } from '../linux/ranges.js';
import { cString, uint64 } from '../linux/struct.js';
import { toTimespec } from '../linux/time.js';
import { registration } from '../linux/userfault.js';
import { PAGE_SIZE, USER_END, USER_END_LA57 } from '../linux/x86-64.js';
import { Slot, type Argument } from '../plan/steps.js';
import { MAX_TRANSFER, objectFile } from '../state/objects.js';
import type { Restoration } from '../state/restoration.js';
import type { Region } from './regions.js';
import { parkKernelAreas, placeKernelAreas } from './vdso.js';

/** The advice behind each of the VmFlags that has one. */
const ADVICE = Object.entries({
  hg: C.MADV_HUGEPAGE,
  nh: C.MADV_NOHUGEPAGE,
  dd: C.MADV_DONTDUMP,
  dc: C.MADV_DONTFORK,
  wf: C.MADV_WIPEONFORK,
  sr: C.MADV_SEQUENTIAL,
  rr: C.MADV_RANDOM,
  mg: C.MADV_MERGEABLE,
});
const NAMED = /^\[anon:(.*)\]$/;

/** The snapshot holds its files open, so only a write into the very same file can change one. */
function checkFiles(restoration: Restoration): void {
  const { image, check, state } = restoration;
  const { size, fields } = STRUCT.stat;
  const stat = image.reserve(size);
  for (const file of state.files.filter(({ live }) => !live)) {
    const failure = `${printable(file.path)}, which it maps, has been rewritten since the capture`;
    check.call(failure, SYS.fstat, [restoration.gift({ kind: 'held', index: file.handle }), stat]);
    const modified = stat + BigInt(fields['st_mtim.tv_sec'].offset);
    check.compare(modified, toTimespec(file.modified), { expect: 1 }, failure);
    check.compare(stat + BigInt(fields.st_size.offset), uint64(file.size), { expect: 1 }, failure);
  }
}

function unmapFoster({ image, memory }: Restoration): void {
  const failure = "cannot unmap the foster's memory";
  const [end, rest] = [new Slot(image.reserve(8), 64), new Slot(image.reserve(8), 64)];
  memory.compute(end.address, image.header('transient'), 1, image.header('transient_size'));
  memory.compute(rest.address, end, -1, USER_END);
  memory.attempt(SYS.munlockall, []);
  memory.call(failure, SYS.munmap, [0, image.address]);
  memory.call(failure, SYS.munmap, [end, rest]);
  memory.attempt(SYS.munmap, [USER_END, USER_END_LA57 - USER_END]);
}

function sourceOf(mapping: Mapping, region: Region | undefined, restoration: Restoration) {
  const { backing, index, offset, start, shared } = mapping;
  const flags = shared ? C.MAP_SHARED : C.MAP_PRIVATE;
  if (region) {
    return { flags, fd: restoration.gift({ kind: 'layer', index: region.layer }), offset: start };
  }
  if (backing === 'OBJECT') return { flags, fd: objectFile(index, restoration), offset };
  if (backing === 'FILE') {
    const { handle } = required(restoration.state.files[index], 'mapped file');
    return { flags, fd: restoration.gift({ kind: 'held', index: handle }), offset };
  }
  const type = hasFlag(mapping, 'dp') ? C.MAP_DROPPABLE : flags;
  const grows = hasFlag(mapping, 'gd') ? C.MAP_GROWSDOWN : 0;
  return { flags: type | grows | C.MAP_ANONYMOUS, fd: -1 as Argument, offset: 0n };
}

function readPages(pages: readonly Extent[], restoration: Restoration): void {
  const { memory } = restoration;
  for (const extent of pages) {
    const layer = restoration.gift({ kind: 'layer', index: extent.layer });
    for (const { start, end, offset } of pieces(extent, MAX_TRANSFER)) {
      const length = end - start;
      // One call takes all the faults that the read would take one by one.
      memory.attempt(SYS.madvise, [start, length, C.MADV_POPULATE_WRITE]);
      memory.call('cannot copy pages', SYS.pread64, [layer, start, length, offset], {
        expect: length,
      });
    }
  }
}

function restoreMapping(mapping: Mapping, region: Region | undefined, restoration: Restoration) {
  const { memory, state, options } = restoration;
  const { start, protection } = mapping;
  const length = mapping.end - start;
  const wiped = hasFlag(mapping, 'wf') && !options.asCaptured;
  const pages = region || wiped ? [] : slice(state.pages, mapping);
  const initial = pages.length > 0 ? (protection | C.PROT_WRITE) & ~C.PROT_EXEC : protection;
  const { flags, fd, offset } = sourceOf(mapping, region, restoration);
  const how = flags | C.MAP_FIXED | (hasFlag(mapping, 'nr') ? C.MAP_NORESERVE : 0);
  const file = mapping.backing === 'FILE' ? state.files[mapping.index] : undefined;
  const failure = `cannot map ${file ? printable(file.path) : 'memory'}`;

  memory.call(failure, SYS.mmap, [start, length, initial, how, fd, offset]);
  for (const [flag, advice] of ADVICE) {
    if (hasFlag(mapping, flag)) memory.attempt(SYS.madvise, [start, length, advice]);
  }
  readPages(pages, restoration);
  if (initial !== protection) memory.call(failure, SYS.mprotect, [start, length, protection]);
  const name = NAMED.exec(mapping.label)?.[1];
  if (name)
    memory.attempt(SYS.prctl, [C.PR_SET_VMA, C.PR_SET_VMA_ANON_NAME, start, length, cString(name)]);
}

function restoreRegion(region: Region, restoration: Restoration): void {
  const { image, memory } = restoration;
  for (const mapping of region.mappings) restoreMapping(mapping, region, restoration);
  const mode = C.UFFDIO_REGISTER_MODE_MINOR | C.UFFDIO_REGISTER_MODE_MISSING;
  const args = [image.header('userfault'), C.UFFDIO_REGISTER, registration(region, mode)];
  memory.call('cannot hand memory to the pager', SYS.ioctl, args);
}

/** The pager starts on what earlier copies used when it hears of the first fault. */
function wakePager({ memory }: Restoration, regions: readonly Region[]): void {
  const mappings = regions.flatMap((region) => region.mappings);
  const readable = mappings.find(({ protection }) => protection & C.PROT_READ);
  if (readable) memory.attempt(SYS.madvise, [readable.start, PAGE_SIZE, C.MADV_POPULATE_READ]);
}

/** Locks fault pages in and seals forbid changes, so both come once all else is there. */
function lockAndSeal({ state, memory }: Restoration): void {
  for (const { start, end } of state.guards) {
    memory.call('cannot install a guard region', SYS.madvise, [
      start,
      end - start,
      C.MADV_GUARD_INSTALL,
    ]);
  }
  for (const mapping of state.mappings.filter(({ backing }) => backing !== 'KERNEL')) {
    const range = [mapping.start, mapping.end - mapping.start];
    const lazily = hasFlag(mapping, 'lf') ? C.MLOCK_ONFAULT : 0;
    if (hasFlag(mapping, 'lo')) memory.attempt(SYS.mlock2, [...range, lazily]);
    if (hasFlag(mapping, 'sl')) memory.call('cannot seal a mapping', SYS.mseal, [...range, 0]);
  }
}

export function restoreMemory(restoration: Restoration, regions: readonly Region[]): void {
  const { state } = restoration;
  checkFiles(restoration);
  // The vDSO goes by way of the plan's own address range, since its two places may overlap.
  parkKernelAreas(restoration);
  unmapFoster(restoration);
  placeKernelAreas(restoration);
  // Shared regions come first, so that the pager can fill them while we map the rest.
  for (const region of regions) restoreRegion(region, restoration);
  wakePager(restoration, regions);
  for (const mapping of state.mappings) {
    if (mapping.backing === 'KERNEL' || rangeAt(regions, mapping.start)) continue;
    restoreMapping(mapping, undefined, restoration);
  }
  lockAndSeal(restoration);
}
