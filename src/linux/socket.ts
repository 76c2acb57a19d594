// SOCK_SEQPACKET Unix sockets that carry descriptors, which Node's own sockets cannot.
import { ForkuError, systemError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { closeFd, Fd, pollFd } from './fd.js';
import { native, syscall, trySyscall } from './native.js';
import { int32, pack, readField, unpack } from './struct.js';

/** The kernel's limit on descriptors in one packet. */
export const MAX_RIGHTS = 253;

const TYPE = C.SOCK_SEQPACKET | C.SOCK_CLOEXEC;

export function unixAddress(path: Uint8Array): Buffer {
  const { offset, size } = STRUCT.sockaddr_un.fields.sun_path;
  if (path.length >= size) {
    const message = `the socket path ${Buffer.from(path).toString()} is too long`;
    throw new ForkuError('NAME_TOO_LONG', message);
  }
  const address = pack(STRUCT.sockaddr_un, { sun_family: C.AF_UNIX, sun_path: path });
  return address.subarray(0, offset + path.length + 1);
}

function newSocket(flags: number): Fd {
  return new Fd(syscall('cannot create a socket', SYS.socket, C.AF_UNIX, TYPE | flags, 0));
}

export function listenOn(path: string, backlog: number): Fd {
  using socket = newSocket(C.SOCK_NONBLOCK);
  const address = unixAddress(Buffer.from(path));
  syscall(`cannot bind ${path}`, SYS.bind, socket.number, address, address.length);
  syscall(`cannot listen on ${path}`, SYS.listen, socket.number, backlog);
  return socket.move();
}

export function connectTo(path: string): Fd {
  using socket = newSocket(0);
  const address = unixAddress(Buffer.from(path));
  syscall(`cannot connect to ${path}`, SYS.connect, socket.number, address, address.length);
  return socket.move();
}

export function socketPair(): [Fd, Fd] {
  const ends = Buffer.allocUnsafe(8);
  syscall('cannot create a socket pair', SYS.socketpair, C.AF_UNIX, TYPE, 0, ends);
  return [new Fd(ends.readInt32LE(0)), new Fd(ends.readInt32LE(4))];
}

export function getSocketOption(
  fd: number,
  level: number,
  name: number,
  size = 4,
): Buffer | undefined {
  const value = Buffer.allocUnsafe(size);
  const length = int32(size);
  if (trySyscall(SYS.getsockopt, fd, level, name, value, length) < 0) return undefined;
  return value.subarray(0, length.readInt32LE());
}

export interface Peer {
  pid: number;
  uid: number;
}

export function peerOf(socket: Fd): Peer {
  const bytes = getSocketOption(socket.number, C.SOL_SOCKET, C.SO_PEERCRED, STRUCT.ucred.size);
  if (!bytes) throw new ForkuError('SYSTEM', 'cannot identify the peer');
  const { pid, uid } = unpack(STRUCT.ucred, bytes);
  return { pid: Number(pid), uid: Number(uid) };
}

/** The control message that carries `fds`. */
export function packRights(fds: readonly number[]): Buffer {
  const { size } = STRUCT.cmsghdr;
  const cmsg_len = size + 4 * fds.length;
  const rights = Buffer.allocUnsafe(cmsg_len);
  rights.set(pack(STRUCT.cmsghdr, { cmsg_len, cmsg_level: C.SOL_SOCKET, cmsg_type: C.SCM_RIGHTS }));
  fds.forEach((fd, index) => rights.writeInt32LE(fd, size + 4 * index));
  return rights;
}

function transfer(call: number, fd: number, data: Uint8Array, rights: Buffer, flags: number) {
  const vector = pack(STRUCT.iovec, { iov_base: native.addressOf(data), iov_len: data.length });
  const header = pack(STRUCT.msghdr, {
    msg_iov: native.addressOf(vector),
    msg_iovlen: 1,
    msg_control: native.addressOf(rights),
    msg_controllen: rights.length,
  });
  let result: number;
  do result = trySyscall(call, fd, header, flags, 0, 0, 0, data, vector, rights);
  while (result === -C.EINTR);
  return { result, header };
}

/** Sends one packet without waiting: a peer that does not read must not hold us up. */
export function sendPacket(socket: number, data: Uint8Array, fds: readonly number[] = []): void {
  const rights = fds.length ? packRights(fds) : Buffer.alloc(0);
  const { result } = transfer(SYS.sendmsg, socket, data, rights, C.MSG_NOSIGNAL | C.MSG_DONTWAIT);
  if (result < 0) throw systemError('cannot send a message', -result);
}

export interface Packet {
  /** Part of the caller's buffer. */
  data: Buffer;
  truncated: boolean;
  /** The first descriptor attached, which the caller now owns. */
  fd: Fd | undefined;
}

export function receivePacket(
  socket: number,
  buffer: Buffer,
  flags: number = C.MSG_DONTWAIT,
): Packet | 'none' | 'closed' {
  const rights = packRights([-1]);
  const { result, header } = transfer(
    SYS.recvmsg,
    socket,
    buffer,
    rights,
    flags | C.MSG_CMSG_CLOEXEC,
  );
  if (result === -C.EAGAIN) return 'none';
  const fd = rights.readInt32LE(STRUCT.cmsghdr.size);
  // An empty packet reads as the end does.
  if (result < 0 || (result === 0 && pollFd(socket, C.POLLRDHUP) !== 0)) {
    if (fd >= 0) closeFd(fd);
    return 'closed';
  }
  const truncated = (Number(readField(header, STRUCT.msghdr.fields.msg_flags)) & C.MSG_TRUNC) !== 0;
  return { data: buffer.subarray(0, result), truncated, fd: fd >= 0 ? new Fd(fd) : undefined };
}
