// Reads the state of Unix, TCP and UDP sockets, and consumes nothing.
import { statSync } from 'node:fs';
import { attempt } from '../../errors.js';
import { C, STRUCT, SYS } from '../../generated/abi.js';
import type { Socket } from '../../generated/proto.js';
import { ioctlInt, pollFd } from '../../linux/fd.js';
import { trySyscall } from '../../linux/native.js';
import { readLink, toBytes } from '../../linux/procfs.js';
import { getSocketOption, unixAddress } from '../../linux/socket.js';
import { int32, unpack } from '../../linux/struct.js';
import { UnixDiagnostics } from '../../linux/unix-diag.js';
import { readNamespace } from '../identity.js';
import { obstacle, type Captured, type Found, type Survey } from './kind.js';
import { formatAddress, pathOf, readAddress, UNIX_PATH } from './socket-address.js';
import { changedOptions } from './socket-options.js';

const PEEK = C.MSG_PEEK | C.MSG_DONTWAIT;
const FAMILIES = new Map<number, string>([
  [C.AF_NETLINK, 'a netlink'],
  [C.AF_PACKET, 'a packet'],
  [C.AF_VSOCK, 'a vsock'],
]);

const intOption = (fd: number, name: number): number =>
  getSocketOption(fd, C.SOL_SOCKET, name)?.readInt32LE() ?? -1;

function peekOne(fd: number, size: number): Buffer | undefined {
  const data = Buffer.alloc(size);
  const got = trySyscall(SYS.recvfrom, fd, data, size, PEEK, null, null);
  return got < 0 ? undefined : data.subarray(0, got);
}

/** What waits to be read. Only a peek offset reaches past the first message, so that is borrowed. */
function peekAll(fd: number, type: number): Buffer[] {
  // Not POLLERR alone: a peek would take the error away.
  const events = pollFd(fd, C.POLLIN | C.POLLRDHUP);
  const waiting = ioctlInt(fd, C.FIONREAD) ?? 0;
  if (!(events & C.POLLIN) || (waiting === 0 && (events & ~C.POLLIN || type === C.SOCK_STREAM))) {
    return [];
  }
  const original = intOption(fd, C.SO_PEEK_OFF);
  if (type === C.SOCK_STREAM && original < 0) {
    const data = peekOne(fd, waiting);
    if (data?.length === waiting) return [data];
  }
  const setOffset = (offset: number): number =>
    trySyscall(SYS.setsockopt, fd, C.SOL_SOCKET, C.SO_PEEK_OFF, int32(offset), 4);
  const size = Math.max(waiting, intOption(fd, C.SO_SNDBUF), intOption(fd, C.SO_RCVBUF));
  const messages: Buffer[] = [];
  try {
    // The kernel skips an empty message that has been peeked at, unless there is no offset.
    for (let offset = -1, total = 0; setOffset(offset) === 0; offset = total) {
      const message = peekOne(fd, size);
      if (!message || (message.length === 0 && events & C.POLLRDHUP && total >= waiting)) break;
      if (message.length === size) throw obstacle('a socket with a message too large to copy');
      messages.push(Buffer.from(message));
      total += message.length;
    }
  } finally {
    setOffset(original);
  }
  return messages;
}

function captureUnixFile(socket: Socket, { capture }: Survey): void {
  const path = pathOf(socket.address);
  if (!path) return;
  const { pid } = capture.hold;
  const directory = toBytes(`${capture.ownPath(readLink(`/proc/${pid}/cwd`))}/`);
  const whole = path[0] === '/'.charCodeAt(0) ? path : Buffer.concat([directory, path]);
  // A relative name would be looked up in the foster's directory.
  if (whole.length < UNIX_PATH.size) socket.address = unixAddress(whole);
  const stat = attempt(() => statSync(Buffer.concat([toBytes(`/proc/${pid}/root`), whole])));
  socket.mode = stat?.isSocket() ? stat.mode & ~C.S_IFMT : 0;
}

function captureUnix(socket: Socket, found: Found, survey: Survey): Captured<Socket> {
  const { fd, stat, info, number } = found;
  if (info.number('scm_fds') > 0) throw obstacle('a socket with descriptors waiting in it');
  const { pid } = survey.capture.hold;
  const foreign = survey.once('foreign network', () => {
    return readNamespace(pid, 'net')?.inode !== readNamespace('self', 'net')?.inode;
  });
  const diagnostics = survey.once('unix diagnostics', () =>
    survey.cleanup.use(new UnixDiagnostics(foreign ? pid : undefined)),
  );
  const facts = diagnostics.query(stat.ino);
  if (!facts)
    throw obstacle('a Unix socket about which the kernel tells nothing (CONFIG_UNIX_DIAG)');
  socket.shutdown = facts.shutdown;
  if (facts.listening) {
    Object.assign(socket, { state: 'LISTENING', backlog: facts.backlog });
  } else if (facts.peer !== undefined && (socket.type !== C.SOCK_DGRAM || !socket.peer.length)) {
    const label = `Unix connected ${formatAddress(socket.peer.length ? socket.peer : socket.address)}`;
    Object.assign(socket, { state: 'CONNECTED', unread: peekAll(fd.number, socket.type) });
    const first = facts.peer && facts.peer < stat.ino ? facts.peer : stat.ino;
    return { state: socket, label, group: `socket ${first}` };
  } else if (socket.type === C.SOCK_DGRAM && pollFd(fd.number, C.POLLIN) & C.POLLIN) {
    survey.note(number, 'its unread datagrams');
  }
  captureUnixFile(socket, survey);
  const label = `Unix ${facts.listening ? 'LISTEN ' : ''}${formatAddress(socket.address)}`;
  return { state: socket, label };
}

function captureTcp(socket: Socket, { fd }: Found): Captured<Socket> {
  const bytes = getSocketOption(fd.number, C.IPPROTO_TCP, C.TCP_INFO, STRUCT.tcp_info.size);
  const info = bytes && unpack(STRUCT.tcp_info, bytes);
  const local = formatAddress(socket.address);
  if (Number(info?.tcpi_state) === C.TCP_LISTEN) {
    // A listener reports its backlog in this field.
    Object.assign(socket, { state: 'LISTENING', backlog: Number(info?.tcpi_sacked) });
    return { state: socket, label: `TCP LISTEN ${local}` };
  }
  const wasConnected = pollFd(fd.number, C.POLLRDHUP) & C.POLLRDHUP;
  if (Number(info?.tcpi_state) === C.TCP_CLOSE && !wasConnected) {
    return { state: socket, label: `TCP ${local}` };
  }
  Object.assign(socket, { state: 'CONNECTED', unread: peekAll(fd.number, socket.type) });
  return { state: socket, label: `TCP ${local} to ${formatAddress(socket.peer) || 'a lost peer'}` };
}

export function captureSocket(found: Found, survey: Survey): Captured<Socket> {
  const { number: fd } = found.fd;
  const [domain, type] = [intOption(fd, C.SO_DOMAIN), intOption(fd, C.SO_TYPE)];
  const protocol = intOption(fd, C.SO_PROTOCOL);
  const isInternet = (domain === C.AF_INET || domain === C.AF_INET6) && type !== C.SOCK_RAW;
  const known = isInternet && (protocol === C.IPPROTO_TCP || protocol === C.IPPROTO_UDP);
  if (domain !== C.AF_UNIX && !known) {
    throw obstacle(`${FAMILIES.get(domain) ?? `a family ${domain}, protocol ${protocol}`} socket`);
  }
  const socket: Socket = {
    ...{ domain, type, protocol, state: 'OPEN', backlog: 0, unread: [], shutdown: 0, mode: 0 },
    address: readAddress(SYS.getsockname, fd),
    peer: readAddress(SYS.getpeername, fd),
    options: changedOptions(fd, { domain, type, protocol }, survey),
  };
  if (domain === C.AF_UNIX) return captureUnix(socket, found, survey);
  if (protocol === C.IPPROTO_TCP) return captureTcp(socket, found);
  if (pollFd(fd, C.POLLIN) & C.POLLIN) survey.note(found.number, 'its unread datagrams');
  return { state: socket, label: `UDP ${formatAddress(socket.address)}` };
}
