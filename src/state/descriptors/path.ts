// Files, directories and plain devices, which are opened again by name.
import { statfsSync } from 'node:fs';
import { C, STRUCT, SYS } from '../../generated/abi.js';
import { DELETED } from '../../linux/maps.js';
import { toBytes } from '../../linux/procfs.js';
import { cString, uint64 } from '../../linux/struct.js';
import { toTimespec } from '../../linux/time.js';
import { Slot } from '../../plan/steps.js';
import { obstacle, type DescriptorKind, type FileOf, type Found } from './kind.js';
import type { Rebuild } from './rebuild.js';

/** File systems whose files are made up as they are read: proc, sysfs, cgroup and cgroup2. */
const SYNTHETIC = new Set([0x9fa0, 0x62656572, 0x27e0eb, 0x63677270]);
/** Character devices with no state of their own: null, zero, full, random, urandom, kmsg, tty. */
const PLAIN_DEVICES = new Set([0x103n, 0x105n, 0x107n, 0x108n, 0x109n, 0x10bn, 0x500n]);
const NEVER_AGAIN = C.O_CREAT | C.O_EXCL | C.O_TRUNC | C.O_ASYNC | C.O_NOFOLLOW | C.FMODE_EXEC;
const ACCESS = C.O_ACCMODE;

export function openFlags(flags: number): number {
  const temporary = C.O_TMPFILE & ~C.O_DIRECTORY;
  const once = flags & temporary ? C.O_TMPFILE : 0;
  return (flags & ~(NEVER_AGAIN | once)) | C.O_NOCTTY | C.O_CLOEXEC | C.O_NONBLOCK;
}

/** A file about the target becomes the same file about the copy. */
function aboutSelf(path: string, pids: readonly number[]): string {
  const [, pid, tid, rest = ''] = /^\/proc\/(\d+)(?:\/task\/(\d+))?(\/.*)?$/.exec(path) ?? [];
  if (!pids.includes(Number(pid))) return path;
  return `/proc/${tid ? 'thread-self' : 'self'}${rest}`;
}

/** Reading on at the old offset is right only in the same file, or an equal one. */
function checkIdentity(file: FileOf<'path'>, opened: Slot, rebuild: Rebuild): void {
  const { steps, image, stat } = rebuild;
  const { inode, size, modified } = file.path;
  const field = (name: keyof typeof STRUCT.stat.fields): bigint =>
    stat + BigInt(STRUCT.stat.fields[name].offset);
  rebuild.call(file, SYS.fstat, [opened, stat]);
  if (!inode) {
    const failure = rebuild.failure(file, 'has shrunk since the capture');
    steps.ifLess(new Slot(field('st_size'), 64), size, () => steps.fail(failure));
    return;
  }
  const same = image.slot();
  steps.compare(field('st_ino'), uint64(inode), { into: same });
  steps.ifLess(same, 1, () => {
    const failure = rebuild.failure(file, 'has been replaced since the capture');
    steps.compare(field('st_size'), uint64(size), { expect: 1 }, failure);
    steps.compare(field('st_mtim.tv_sec'), toTimespec(modified), { expect: 1 }, failure);
  });
}

function restoreFile(file: FileOf<'path'>, rebuild: Rebuild): void {
  const { steps, image, restoration } = rebuild;
  const { path, position, regular } = file.path;
  const flags = openFlags(file.flags) | (file.flags & C.O_PATH ? file.flags & C.O_NOFOLLOW : 0);
  const opened = rebuild.temporary();
  // A file that is mapped too is held by the snapshot, and so survives an upgrade.
  const mapped = restoration.state.files.find((f) => !f.live && Buffer.compare(f.path, path) === 0);
  if (mapped && (flags & ACCESS) === C.O_RDONLY) {
    const held = restoration.gift({ kind: 'held', index: mapped.handle });
    steps.attempt(SYS.open, [image.numberedPath(steps, '/proc/self/fd/', held), flags], opened);
  }
  steps.ifLess(opened, 0, () => {
    const failure = rebuild.failure(file, 'cannot be opened');
    steps.call(failure, SYS.open, [cString(path), flags], { into: opened });
  });
  if (regular && !(flags & (C.O_APPEND | C.O_PATH))) checkIdentity(file, opened, rebuild);
  if (position && regular) rebuild.call(file, SYS.lseek, [opened, position, C.SEEK_SET]);
  else if (position) steps.attempt(SYS.lseek, [opened, position, C.SEEK_SET]);
  rebuild.deliver(file, opened);
}

function isPlain({ stat, flags }: Found): boolean {
  if (stat.isFile() || stat.isDirectory() || stat.isBlockDevice() || flags & C.O_PATH) return true;
  return stat.isCharacterDevice() && PLAIN_DEVICES.has(stat.rdev);
}

export const pathKind: DescriptorKind<'path'> = {
  name: 'path',

  matches: (found) => found.link.startsWith('/') && isPlain(found),

  capture({ link, stat, info, fd }, survey) {
    const { hold, process } = survey.capture;
    const synthetic = survey.once(`synthetic ${stat.dev}`, () =>
      SYNTHETIC.has(statfsSync(`/proc/self/fd/${fd.number}`).type),
    );
    if (link.endsWith(DELETED) && (stat.nlink === 0n || synthetic)) {
      throw obstacle(`${link.slice(0, -DELETED.length)}, which no longer exists`);
    }
    const state = {
      path: toBytes(synthetic ? aboutSelf(link, [hold.pid, process.innerPid]) : link),
      position: BigInt.asUintN(64, BigInt(info.get('pos') ?? 0)),
      regular: stat.isFile() && !synthetic,
      inode: stat.ino,
      size: stat.size,
      modified: stat.mtimeNs,
    };
    return { state };
  },

  restore(group, rebuild) {
    for (const file of group) restoreFile(file, rebuild);
  },
};
