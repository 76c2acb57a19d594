// What can be learnt about a mapped file without the right to open it through map_files.
import { fstatSync } from 'node:fs';
import { attempt } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Fd } from '../linux/fd.js';
import { readMaps, type Area } from '../linux/maps.js';
import type { Memory } from '../linux/memory.js';
import { deviceName } from '../linux/names.js';
import { trySyscall } from '../linux/native.js';
import { readProc } from '../linux/procfs.js';
import { pieces, rangeAt, sizeOf, union, type Range } from '../linux/ranges.js';
import { PAGE_SIZE } from '../linux/x86-64.js';
import type { Caller } from '../tracee/remote.js';

const IN_MEMORY_FILE = /^(\/memfd:|\/dev\/zero |\/SYSV|\[anon_shmem)/;
/** Filling this much costs less than making sure that it is empty. */
const SMALL_HOLES = 1n << 20n;

/** The device that maps shows for a file. On btrfs and overlayfs, stat shows another. */
function deviceInMaps(path: Fd): string | undefined {
  using file = attempt(() => path.reopen(C.O_RDONLY | C.O_NONBLOCK));
  const args = [0, PAGE_SIZE, C.PROT_NONE, C.MAP_PRIVATE];
  const address = file ? trySyscall(SYS.mmap, ...args, file.number, 0) : -1;
  if (address < 0) return undefined;
  try {
    return rangeAt(readMaps('self'), BigInt(address))?.device;
  } finally {
    trySyscall(SYS.munmap, address, PAGE_SIZE);
  }
}

/** Whether the file that a path has led to is the one that `area` maps. */
export function isMappedFile(found: Fd, { inode, device }: Area): boolean {
  const stat = fstatSync(found.number, { bigint: true });
  if (String(stat.ino) !== inode) return false;
  const decimal = device.replace(/\w+/g, (part) => String(parseInt(part, 16)));
  return deviceName(stat.dev) === decimal || (stat.isFile() && deviceInMaps(found) === device);
}

/** The part of a file mapping that lies before the file's end. Mostly that is all of it. */
export function readablePart(area: Area, memory: Memory): Range {
  let [good, bad] = [0n, (area.end - area.start) / PAGE_SIZE + 1n];
  for (let pages = bad - 1n; good + 1n < bad; pages = (good + bad) / 2n) {
    if (memory.tryRead(area.start + (pages - 1n) * PAGE_SIZE, 1)) good = pages;
    else bad = pages;
  }
  return { start: area.start, end: area.start + good * PAGE_SIZE };
}

function absentPages(area: Range, source: Caller): Range[] {
  const absent: Range[] = [];
  // One page of results covers this much.
  for (const { start, end } of pieces(area, PAGE_SIZE * PAGE_SIZE)) {
    if (source.tryCall(SYS.mincore, start, end - start, source.scratch()) < 0n) continue;
    const resident = source.memory.read(source.scratch(), Number((end - start) / PAGE_SIZE));
    for (let first = resident.indexOf(0); first >= 0;) {
      let last = first;
      while (resident[last] === 0) last++;
      absent.push({
        start: start + BigInt(first) * PAGE_SIZE,
        end: start + BigInt(last) * PAGE_SIZE,
      });
      first = resident.indexOf(0, last);
    }
  }
  return union(absent);
}

function isUnswapped({ start }: Area, pid: number): boolean {
  const swap = new RegExp(`(?:^|\\n)0*${start.toString(16)}-[^]*?\\nSwap: *(\\d+)`);
  return swap.exec(readProc(`/proc/${pid}/smaps`))?.[1] === '0';
}

/** The parts of shared memory that have never been used. Reading them would allocate them. */
export function holesIn(area: Area, source: Caller): Range[] {
  if (!IN_MEMORY_FILE.test(area.path) || area.end - area.start <= SMALL_HOLES) return [];
  const absent = absentPages(area, source);
  return sizeOf(absent) > SMALL_HOLES && isUnswapped(area, source.memory.pid) ? absent : [];
}
