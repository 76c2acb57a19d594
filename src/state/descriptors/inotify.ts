// inotify instances, with the same watch numbers.
import { lstatSync, readdirSync } from 'node:fs';
import { attempt } from '../../errors.js';
import { C, STRUCT, SYS } from '../../generated/abi.js';
import type { InotifyWatch } from '../../generated/proto.js';
import { Fd, ioctlInt } from '../../linux/fd.js';
import { deviceName } from '../../linux/names.js';
import { trySyscall } from '../../linux/native.js';
import { fromBytes, readLink, readProc, readWords, toBytes } from '../../linux/procfs.js';
import { cString, pack } from '../../linux/struct.js';
import type { Capture } from '../kind.js';
import { isAnonymous, obstacle, type DescriptorKind, type Survey } from './kind.js';

const WATCH = /^(\w+) ino:(\w+) sdev:(\w+) mask:(\w+)(?:.* fhandle-type:(\w+) f_handle:(\w+))?/;
const MINOR_BITS = 20;
const SEARCH_LIMIT = 20_000;

const inRoot = ({ hold }: Capture, path: string): Buffer =>
  toBytes(`/proc/${hold.pid}/root${path}`);

function mountPoints(capture: Capture): { device: string; path: string; isFuse: boolean }[] {
  const lines = readProc(`/proc/${capture.hold.pid}/mountinfo`).trimEnd().split('\n');
  return lines.map((line) => {
    const [, , device = '', , escaped = ''] = line.split(' ');
    const path = escaped.replace(/\\(\d{3})/g, (_, octal: string) =>
      String.fromCharCode(parseInt(octal, 8)),
    );
    return { device, path, isFuse: line.includes(' - fuse') };
  });
}

/** The kernel keeps no path for a watch, only a file handle. Opening one takes CAP_DAC_READ_SEARCH. */
function pathByHandle(handle: Buffer, device: string, inode: bigint, survey: Survey) {
  const { capture } = survey;
  for (const mount of survey.once('mounts', () => mountPoints(capture))) {
    if (mount.device !== device || mount.isFuse) continue;
    using root = attempt(() => Fd.open(inRoot(capture, mount.path), C.O_RDONLY | C.O_DIRECTORY));
    const fd = root ? trySyscall(SYS.open_by_handle_at, root.number, handle, C.O_PATH) : -1;
    if (fd < 0) continue;
    using file = new Fd(fd);
    const path = capture.ownPath(readLink(`/proc/self/fd/${file.number}`));
    const stat = attempt(() => lstatSync(inRoot(capture, path), { bigint: true }));
    if (stat?.ino === inode) return path;
  }
  return undefined;
}

/** Without that right, look where programs tend to watch: under their directory and arguments. */
function indexNearby(survey: Survey): Map<string, string> {
  const { capture } = survey;
  const { pid } = capture.hold;
  const skipped = survey.once('mounts', () => mountPoints(capture)).filter((m) => m.isFuse);
  const words = readWords(`/proc/${pid}/cmdline`).map(fromBytes);
  const queue = words.slice(1).filter((word) => word.startsWith('/'));
  queue.push(capture.ownPath(readLink(`/proc/${pid}/cwd`)), '/tmp', '/etc');
  const paths = new Map<string, string>();
  for (const path of queue) {
    if (skipped.some((mount) => `${path}/`.startsWith(`${mount.path}/`))) continue;
    const stat = attempt(() => lstatSync(inRoot(capture, path), { bigint: true }));
    if (!stat) continue;
    paths.set(`${deviceName(stat.dev)} ${stat.ino}`, path);
    if (!stat.isDirectory() || queue.length > SEARCH_LIMIT) continue;
    const names = attempt(() => readdirSync(inRoot(capture, path), 'latin1')) ?? [];
    for (const name of names) queue.push(`${path.replace(/\/$/, '')}/${name}`);
  }
  return paths;
}

function captureWatch(line: string, survey: Survey): InotifyWatch {
  const [, wd = '', ino, sdev = '', mask = '', type = '0', bytes = ''] = WATCH.exec(line) ?? [];
  const [number, inode, dev] = [parseInt(wd, 16), BigInt(`0x${ino}`), parseInt(sdev, 16)];
  const device = `${dev >>> MINOR_BITS}:${dev & ((1 << MINOR_BITS) - 1)}`;
  const header = { handle_bytes: bytes.length / 2, handle_type: parseInt(type, 16) };
  const handle = Buffer.concat([pack(STRUCT.file_handle, header), Buffer.from(bytes, 'hex')]);
  const path =
    pathByHandle(handle, device, inode, survey) ??
    survey.once('nearby', () => indexNearby(survey)).get(`${device} ${inode}`);
  if (!path) throw obstacle(`an inotify whose watch ${number} is on a file that we cannot find`);
  return { number, mask: parseInt(mask, 16), path: toBytes(path) };
}

export const inotifyKind: DescriptorKind<'inotify'> = {
  name: 'inotify',

  matches: (found) => isAnonymous(found, 'inotify'),

  capture({ info, fd, number }, survey) {
    if (ioctlInt(fd.number, C.FIONREAD)) survey.note(number, 'its unread inotify events');
    const watches = info.lines('inotify wd:').map((line) => captureWatch(line, survey));
    return { state: { watches: watches.sort((a, b) => a.number - b.number) }, label: 'inotify' };
  },

  restore(group, rebuild) {
    for (const file of group) {
      const fd = rebuild.open(file, SYS.inotify_init1, [0]);
      rebuild.deliver(file, fd);
      // Tried now, and added late: our own opening of files is no event for the program.
      for (const { number, mask, path } of file.inotify.watches) {
        const failure = rebuild.failure(file, `cannot watch ${Buffer.from(path).toString()}`);
        const [name, inotify] = [rebuild.image.data(cString(path)), rebuild.numberOf(file)];
        rebuild.steps.call(failure, SYS.access, [name, C.R_OK]);
        rebuild.late.call(failure, SYS.ioctl, [inotify, C.INOTIFY_IOC_SETNEXTWD, number]);
        const args = [inotify, name, mask | C.IN_DONT_FOLLOW];
        rebuild.late.call(failure, SYS.inotify_add_watch, args, { expect: number });
      }
    }
  },
};
