// Asks the kernel about Unix sockets: nothing else tells which two are connected.
import { C, STRUCT, SYS } from '../generated/abi.js';
import { Fd } from './fd.js';
import { syscall, trySyscall } from './native.js';
import { pack, readField, unpack } from './struct.js';

const ATTRIBUTE_HEADER = 4;
const REPLY_SIZE = 1024;

export interface UnixFacts {
  listening: boolean;
  backlog: number;
  /** The peer's inode: 0 if it has closed, or is not yet accepted. */
  peer: bigint | undefined;
  /** 1: for reading, 2: for writing. */
  shutdown: number;
}

function openNetlink(): Fd {
  const args = [C.AF_NETLINK, C.SOCK_DGRAM | C.SOCK_CLOEXEC, C.NETLINK_SOCK_DIAG];
  return new Fd(syscall('cannot ask the kernel about sockets', SYS.socket, ...args));
}

/** A socket stays in the network namespace in which it was made, so this thread just visits. */
function openNetlinkBeside(pid: number): Fd {
  using home = Fd.open('/proc/thread-self/ns/net', C.O_RDONLY);
  using there = Fd.open(`/proc/${pid}/ns/net`, C.O_RDONLY);
  syscall('cannot enter its network namespace', SYS.setns, there.number, C.CLONE_NEWNET);
  try {
    return openNetlink();
  } finally {
    syscall('cannot leave its network namespace', SYS.setns, home.number, C.CLONE_NEWNET);
  }
}

function parseAttributes(bytes: Buffer): Map<number, Buffer> {
  const attributes = new Map<number, Buffer>();
  for (let at = 0; at + ATTRIBUTE_HEADER <= bytes.length;) {
    const length = Math.max(ATTRIBUTE_HEADER, bytes.readUInt16LE(at));
    attributes.set(bytes.readUInt16LE(at + 2), bytes.subarray(at + ATTRIBUTE_HEADER, at + length));
    at += (length + 3) & ~3;
  }
  return attributes;
}

export class UnixDiagnostics implements Disposable {
  private readonly socket: Fd;

  /** With `pid`, for the sockets of that process's network namespace. */
  constructor(pid?: number) {
    this.socket = pid === undefined ? openNetlink() : openNetlinkBeside(pid);
  }

  query(inode: bigint): UnixFacts | undefined {
    const body = pack(STRUCT.unix_diag_req, {
      sdiag_family: C.AF_UNIX,
      udiag_states: -1,
      udiag_ino: inode,
      udiag_show: C.UDIAG_SHOW_PEER | C.UDIAG_SHOW_RQLEN,
      udiag_cookie: -1,
    });
    const nlmsg_len = STRUCT.nlmsghdr.size + body.length;
    const header = { nlmsg_len, nlmsg_type: C.SOCK_DIAG_BY_FAMILY, nlmsg_flags: C.NLM_F_REQUEST };
    const request = Buffer.concat([pack(STRUCT.nlmsghdr, header), body]);
    const reply = Buffer.allocUnsafe(REPLY_SIZE);
    trySyscall(SYS.write, this.socket.number, request, request.length);
    const size = trySyscall(SYS.recvfrom, this.socket.number, reply, reply.length, C.MSG_DONTWAIT);
    if (size <= 0 || Number(unpack(STRUCT.nlmsghdr, reply).nlmsg_type) === C.NLMSG_ERROR) {
      return undefined;
    }
    const message = reply.subarray(STRUCT.nlmsghdr.size, size);
    const attributes = parseAttributes(message.subarray(STRUCT.unix_diag_msg.size));
    const peer = attributes.get(C.UNIX_DIAG_PEER)?.readUInt32LE();
    const state = Number(readField(message, STRUCT.unix_diag_msg.fields.udiag_state));
    // Some kernels leave the attribute out once the peer has closed. A datagram socket counts as
    // established as soon as another connects to it.
    const type = Number(readField(message, STRUCT.unix_diag_msg.fields.udiag_type));
    const connected = peer !== undefined || (state === C.TCP_ESTABLISHED && type !== C.SOCK_DGRAM);
    return {
      listening: state === C.TCP_LISTEN,
      backlog: attributes.get(C.UNIX_DIAG_RQLEN)?.readUInt32LE(4) ?? 0,
      peer: connected ? BigInt(peer ?? 0) : undefined,
      shutdown: attributes.get(C.UNIX_DIAG_SHUTDOWN)?.[0] ?? 0,
    };
  }

  [Symbol.dispose](): void {
    this.socket.close();
  }
}
