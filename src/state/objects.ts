// Files without a name: memfds, unlinked files and shared anonymous memory.
import { fstatSync } from 'node:fs';
import { dirname } from 'node:path';
import { required } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { MemoryObject } from '../generated/proto.js';
import type { Fd } from '../linux/fd.js';
import { DELETED } from '../linux/maps.js';
import { trySyscall } from '../linux/native.js';
import { toBytes } from '../linux/procfs.js';
import { pieces } from '../linux/ranges.js';
import { cString } from '../linux/struct.js';
import { ARENA_SIZE } from '../plan/arena.js';
import type { Slot } from '../plan/steps.js';
import type { Capture } from './kind.js';
import type { Restoration } from './restoration.js';

/** Reads and writes of up to 2 GiB are done whole. */
export const MAX_TRANSFER = 1n << 30n;
export const MEMFD_PREFIX = '/memfd:';
const PERMISSIONS = 0o7777;

/** The same for a descriptor and a mapping of one file, whose device numbers may differ. */
export function objectKey(inode: string, path: string): string {
  return `${inode}:${path.replaceAll('\n', '\\012')}`;
}

/** An object with no content yet, for the file that /proc calls `link`. */
export function emptyObject(link: string, capture: Capture): MemoryObject {
  const path = link.endsWith(DELETED) ? link.slice(0, -DELETED.length) : link;
  const inMemory = /^(\/memfd:|\/dev\/zero$|\/SYSV|\[)/.test(path);
  return {
    name: toBytes(path.startsWith(MEMFD_PREFIX) ? path.slice(MEMFD_PREFIX.length) : 'shared'),
    directory: toBytes(inMemory ? '' : dirname(capture.ownPath(path))),
    size: 0n,
    seals: 0,
    mode: C.S_IRWXU,
    data: [],
  };
}

/** Stores a nameless file, once, and returns its index. `open` gives a description of our own. */
export function captureObject(key: string, link: string, open: () => Fd, capture: Capture): number {
  const known = capture.objects.get(key);
  if (known !== undefined) return known;
  using file = open();
  const { size, mode } = fstatSync(file.number, { bigint: true });
  const index = capture.process.objects.length;
  capture.process.objects.push({
    ...emptyObject(link, capture),
    size,
    seals: Math.max(0, trySyscall(SYS.fcntl, file.number, C.F_GET_SEALS)),
    mode: Number(mode) & PERMISSIONS,
    data: capture.writer.storeFile(file, size),
  });
  capture.objects.set(key, index);
  return index;
}

const created = new WeakMap<Restoration, Map<number, Slot>>();

function createObject(object: MemoryObject, restoration: Restoration): Slot {
  const { image, check, undo, process } = restoration;
  const failure = 'cannot rebuild a nameless file';
  const file = restoration.helper();
  if (object.directory.length > 0) {
    const flags = C.O_TMPFILE | C.O_RDWR | C.O_CLOEXEC;
    check.attempt(SYS.open, [cString(object.directory), flags, C.S_IRWXU], file);
  }
  check.ifLess(file, 0, () => {
    const args = [cString(object.name), C.MFD_CLOEXEC | C.MFD_ALLOW_SEALING];
    check.call(failure, SYS.memfd_create, args, { into: file });
  });
  check.call(failure, SYS.ftruncate, [file, object.size]);
  // Through a mapping, since sendfile refuses an offset beyond the largest file that it can write.
  const window = image.address + ARENA_SIZE - MAX_TRANSFER;
  undo.attempt(SYS.munmap, [window, MAX_TRANSFER]);
  for (const extent of object.data) {
    const layer = restoration.gift({ kind: 'layer', index: extent.layer });
    for (const { start, end, offset } of pieces(extent, MAX_TRANSFER)) {
      const [length, flags] = [end - start, C.MAP_PRIVATE | C.MAP_FIXED | C.MAP_POPULATE];
      check.call(failure, SYS.mmap, [window, length, C.PROT_READ, flags, layer, offset]);
      check.call(failure, SYS.pwrite64, [file, window, length, start], { expect: length });
      check.call(failure, SYS.munmap, [window, length]);
    }
  }
  process.attempt(SYS.fchmod, [file, object.mode]);
  if (object.seals && object.directory.length === 0) {
    // A write seal must come before any shared mapping, and a seal on future writes after them.
    const phase = object.seals & C.F_SEAL_WRITE ? check : process;
    phase.call(failure, SYS.fcntl, [file, C.F_ADD_SEALS, object.seals]);
  }
  return file;
}

/** A helper descriptor, open for reading and writing, for the copy's own version of an object. */
export function objectFile(index: number, restoration: Restoration): Slot {
  const files = created.get(restoration) ?? new Map<number, Slot>();
  const object = required(restoration.state.objects[index], 'nameless file');
  const file = files.get(index) ?? createObject(object, restoration);
  created.set(restoration, files.set(index, file));
  return file;
}
