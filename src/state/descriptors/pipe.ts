// Pipes and FIFOs, with their unread data.
import { C, SYS } from '../../generated/abi.js';
import { ioctlInt, makePipe } from '../../linux/fd.js';
import { DELETED } from '../../linux/maps.js';
import { syscall, trySyscall } from '../../linux/native.js';
import { toBytes } from '../../linux/procfs.js';
import { cString, int32 } from '../../linux/struct.js';
import { Slot } from '../../plan/steps.js';
import { obstacle, type DescriptorKind, type FileOf } from './kind.js';
import type { Rebuild } from './rebuild.js';

type PipeFile = FileOf<'pipe'>;

const accessOf = (file: { flags: number }): number => file.flags & C.O_ACCMODE;

/** tee() duplicates a pipe's buffers, packet boundaries included, and consumes nothing. */
function peek(fd: number, capacity: number): Buffer[] {
  const size = ioctlInt(fd, C.FIONREAD);
  if (!size) return [];
  const ends = makePipe(C.O_NONBLOCK);
  using reader = ends[0];
  using writer = ends[1];
  trySyscall(SYS.fcntl, writer.number, C.F_SETPIPE_SZ, capacity);
  if (syscall('cannot read a pipe', SYS.tee, fd, writer.number, size, 0) < size) {
    throw obstacle('a pipe with more data than we may copy');
  }
  const [buffer, pieces] = [Buffer.alloc(size), [] as Buffer[]];
  for (let got; (got = trySyscall(SYS.read, reader.number, buffer, size)) > 0;) {
    pieces.push(Buffer.from(buffer.subarray(0, got)));
  }
  return pieces;
}

function fill(group: PipeFile[], writer: Slot, rebuild: Rebuild): void {
  const file = group.find(({ pipe }) => pipe.unread.length > 0);
  if (!file) return;
  const packets = file.pipe.unread.length > 1 || group.some(({ pipe }) => pipe.packets);
  rebuild.call(file, SYS.fcntl, [writer, C.F_SETFL, C.O_NONBLOCK | (packets ? C.O_DIRECT : 0)]);
  for (const piece of file.pipe.unread) {
    const options = { expect: piece.length };
    rebuild.steps.call(rebuild.failure(file), SYS.write, [writer, piece, piece.length], options);
  }
}

function restorePipe(first: PipeFile, group: PipeFile[], rebuild: Rebuild): void {
  const [reader, writer] = rebuild.openPair(first, SYS.pipe2, (out) => [out, C.O_CLOEXEC]);
  rebuild.steps.attempt(SYS.fcntl, [writer, C.F_SETPIPE_SZ, first.pipe.capacity]);
  fill(group, writer, rebuild);
  const unused = new Map<number, Slot>().set(C.O_RDONLY, reader).set(C.O_WRONLY, writer);
  for (const file of group) {
    const access = accessOf(file);
    rebuild.deliver(
      file,
      unused.get(access) ?? rebuild.reopen(file, reader, access | C.O_NONBLOCK),
    );
    unused.delete(access);
  }
}

function restoreFifo(first: PipeFile, group: PipeFile[], rebuild: Rebuild): void {
  const { steps, image } = rebuild;
  const path = image.data(cString(first.pipe.path));
  const open = (file: PipeFile, access: number): Slot =>
    rebuild.open(file, SYS.open, [path, access | C.O_NONBLOCK], 'cannot be opened');
  const hasData = group.some(({ pipe }) => pipe.unread.length > 0);
  // A FIFO that the original still reads has its own data, and must not get ours as well.
  const otherReader = rebuild.temporary();
  if (hasData) steps.attempt(SYS.open, [path, C.O_WRONLY | C.O_NONBLOCK], otherReader);
  // With both ends open, no other open can fail or wait.
  const both = open(first, C.O_RDWR);
  const waiting = new Slot(image.data(int32(0)));
  steps.ifLess(otherReader, 0, () => {
    if (!hasData) return;
    steps.attempt(SYS.fcntl, [both, C.F_SETPIPE_SZ, first.pipe.capacity]);
    rebuild.call(first, SYS.ioctl, [both, C.FIONREAD, waiting.address]);
    steps.ifLess(waiting, 1, () => fill(group, both, rebuild));
  });
  for (const file of group) rebuild.deliver(file, open(file, accessOf(file)));
}

export const pipeKind: DescriptorKind<'pipe'> = {
  name: 'pipe',

  matches: ({ stat, flags }) => stat.isFIFO() && !(flags & C.O_PATH),

  capture(found, survey) {
    const { link, stat, fd, flags } = found;
    const group = `pipe ${stat.dev} ${stat.ino}`;
    const capacity = syscall('cannot read a pipe', SYS.fcntl, fd.number, C.F_GETPIPE_SZ);
    const readable = accessOf(found) !== C.O_WRONLY;
    const named = link.startsWith('/') && !link.endsWith(DELETED);
    const state = {
      path: toBytes(named ? link : ''),
      capacity,
      unread:
        readable && survey.once(group, () => found) === found ? peek(fd.number, capacity) : [],
      packets: (flags & C.O_DIRECT) !== 0,
    };
    return { state, group, label: named ? undefined : 'pipe' };
  },

  isCutOff: (group) =>
    group.every(({ pipe }) => pipe.path.length === 0) &&
    [C.O_RDONLY, C.O_WRONLY].some((end) => group.every((file) => accessOf(file) === end)),

  restore(group, rebuild) {
    const [first] = group;
    if (first) (first.pipe.path.length > 0 ? restoreFifo : restorePipe)(first, group, rebuild);
  },
};
