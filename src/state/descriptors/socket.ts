// Rebuilds Unix, TCP and UDP sockets.
import { C, STRUCT, SYS } from '../../generated/abi.js';
import type { SocketOption } from '../../generated/proto.js';
import { cString, int32, pack } from '../../linux/struct.js';
import { Slot } from '../../plan/steps.js';
import type { DescriptorKind, FileOf } from './kind.js';
import type { Rebuild } from './rebuild.js';
import { pathOf } from './socket-address.js';
import { captureSocket } from './socket-capture.js';
import { isOption, valueToSet } from './socket-options.js';

type SocketFile = FileOf<'socket'>;

const IN_USE = 'cannot have its address, which the original may still hold';
const NO_WAIT = C.MSG_DONTWAIT | C.MSG_NOSIGNAL;
const LOOPBACK = Buffer.of(127, 0, 0, 1);
/** 127.0.0.1 as an IPv6 address, which works even where ::1 does not exist. */
const MAPPED_LOOPBACK = Buffer.concat([Buffer.alloc(10), Buffer.of(0xff, 0xff), LOOPBACK]);

function create(file: SocketFile, rebuild: Rebuild, type = file.socket.type): Slot {
  return rebuild.open(file, SYS.socket, [file.socket.domain, type, file.socket.protocol]);
}

function setOptions(file: SocketFile, fd: Slot, options: SocketOption[], rebuild: Rebuild): void {
  // A dead connection has no use for a setting that the kernel now refuses.
  const optional = file.socket.state === 'CONNECTED';
  const failure = rebuild.failure(file, 'cannot have its options');
  for (const option of options) {
    const value = valueToSet(option);
    const args = [fd, option.level, option.name, value, value.length];
    rebuild.steps.call(failure, SYS.setsockopt, args, { optional });
  }
}

/** Sends what `file` had not yet read, from its peer's end. */
function sendUnread(file: SocketFile, peer: Slot, rebuild: Rebuild): void {
  for (const message of file.socket.unread) {
    const args = [peer, message, message.length, NO_WAIT, 0, 0];
    const failure = rebuild.failure(file, 'has no room for its unread data');
    rebuild.steps.call(failure, SYS.sendto, args, { expect: message.length });
  }
}

/** Gives a buffer the most room that the system allows, or that privilege does. */
function widen(fd: Slot, names: readonly number[], file: SocketFile, rebuild: Rebuild): void {
  const size = file.socket.unread.reduce((sum, message) => sum + 2 * message.length + 1024, 65536);
  for (const name of names)
    rebuild.steps.attempt(SYS.setsockopt, [fd, C.SOL_SOCKET, name, int32(size), 4]);
}

function restorePair(first: SocketFile, second: SocketFile | undefined, rebuild: Rebuild): void {
  const args = (out: bigint) => [C.AF_UNIX, first.socket.type, 0, out];
  const [near, far] = rebuild.openPair(first, SYS.socketpair, args);
  const ends: [SocketFile, Slot, Slot][] = [[first, near, far]];
  if (second) ends.push([second, far, near]);
  else widen(far, [C.SO_SNDBUF, C.SO_SNDBUFFORCE], first, rebuild);
  for (const [file, fd] of ends) setOptions(file, fd, file.socket.options, rebuild);
  for (const [file, , peer] of ends) sendUnread(file, peer, rebuild);
  for (const [file, fd] of ends) {
    const { shutdown } = file.socket;
    if (shutdown) rebuild.steps.attempt(SYS.shutdown, [fd, shutdown - 1]);
    rebuild.deliver(file, fd);
  }
}

/** Only a real connection can hold data, so make one over the loopback interface. */
function connectWithData(file: SocketFile, fd: Slot, rebuild: Rebuild): void {
  const any =
    file.socket.domain === C.AF_INET
      ? pack(STRUCT.sockaddr_in, { sin_family: C.AF_INET, sin_addr: LOOPBACK })
      : pack(STRUCT.sockaddr_in6, { sin6_family: C.AF_INET6, sin6_addr: MAPPED_LOOPBACK });
  const [address, listener] = [rebuild.image.data(any), create(file, rebuild)];
  const reason = 'needs the loopback interface for its unread data';
  widen(fd, [C.SO_RCVBUF, C.SO_RCVBUFFORCE], file, rebuild);
  widen(listener, [C.SO_SNDBUF, C.SO_SNDBUFFORCE], file, rebuild);
  rebuild.call(file, SYS.bind, [listener, address, any.length], reason);
  rebuild.call(file, SYS.listen, [listener, 1], reason);
  rebuild.call(file, SYS.getsockname, [listener, address, int32(any.length)]);
  rebuild.call(file, SYS.connect, [fd, address, any.length], reason);
  sendUnread(file, rebuild.open(file, SYS.accept4, [listener, 0, 0, 0]), rebuild);
}

function restoreHungUpTcp(file: SocketFile, rebuild: Rebuild): void {
  const fd = create(file, rebuild);
  if (file.socket.unread.length > 0) connectWithData(file, fd, rebuild);
  // This fails, but leaves the socket giving end-of-file and EPIPE.
  else rebuild.steps.attempt(SYS.shutdown, [fd, C.SHUT_RDWR]);
  setOptions(file, fd, file.socket.options, rebuild);
  rebuild.deliver(file, fd);
}

/** Removes the socket file that an ended original has left. Connecting with the wrong type tells. */
function removeStale(file: SocketFile, path: Buffer, rebuild: Rebuild): void {
  const { steps, image } = rebuild;
  const { type, address } = file.socket;
  const other = type === C.SOCK_DGRAM ? C.SOCK_STREAM : C.SOCK_DGRAM;
  const [result, matches] = [image.slot(), image.slot()];
  steps.attempt(SYS.connect, [create(file, rebuild, other), address, address.length], result);
  steps.compare(result.address, int32(-C.ECONNREFUSED), { into: matches });
  steps.ifLess(0, matches, () => {
    // A plain file refuses too. Sockets have the highest file type.
    const mode = new Slot(rebuild.stat + BigInt(STRUCT.stat.fields.st_mode.offset));
    rebuild.call(file, SYS.lstat, [cString(path), rebuild.stat]);
    steps.ifLess(C.S_IFSOCK - 1, mode, () => steps.attempt(SYS.unlink, [cString(path)]));
  });
}

function restoreUnconnected(file: SocketFile, rebuild: Rebuild): void {
  const { type, address, peer, options, state, backlog, mode, domain } = file.socket;
  const fd = create(file, rebuild);
  // With SO_REUSEADDR a UDP socket would bind beside the original, and take its datagrams.
  const afterBind = options.filter((o) => type === C.SOCK_DGRAM && isOption(o, C.SO_REUSEADDR));
  setOptions(
    file,
    fd,
    options.filter((option) => !afterBind.includes(option)),
    rebuild,
  );
  const path = address.length > 0 ? pathOf(address) : undefined;
  if (path) removeStale(file, path, rebuild);
  if (address.length > 0) rebuild.call(file, SYS.bind, [fd, address, address.length], IN_USE);
  if (path && mode) rebuild.call(file, SYS.chmod, [cString(path), mode]);
  setOptions(file, fd, afterBind, rebuild);
  if (state === 'LISTENING') rebuild.call(file, SYS.listen, [fd, backlog], IN_USE);
  rebuild.deliver(file, fd);
  if (peer.length === 0) return;
  // A Unix peer may be one of the copy's own sockets, or gone.
  if (domain === C.AF_UNIX)
    rebuild.late.attempt(SYS.connect, [rebuild.numberOf(file), peer, peer.length]);
  else rebuild.call(file, SYS.connect, [fd, peer, peer.length], 'cannot reach its peer');
}

export const socketKind: DescriptorKind<'socket'> = {
  name: 'socket',

  matches: ({ stat, flags }) => stat.isSocket() && !(flags & C.O_PATH),

  capture: captureSocket,

  isCutOff: (group) => group.length === 1 && group[0]?.socket.state === 'CONNECTED',

  restore([first, second], rebuild) {
    if (!first) return;
    if (first.socket.state !== 'CONNECTED') restoreUnconnected(first, rebuild);
    else if (first.socket.domain === C.AF_UNIX) restorePair(first, second, rebuild);
    else restoreHungUpTcp(first, rebuild);
  },
};
