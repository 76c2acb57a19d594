// Socket options. Only those that differ from a new socket's are kept: setting some has side effects.
import { C, SYS } from '../../generated/abi.js';
import type { Socket, SocketOption } from '../../generated/proto.js';
import { Fd } from '../../linux/fd.js';
import { syscall } from '../../linux/native.js';
import { getSocketOption } from '../../linux/socket.js';
import { int32 } from '../../linux/struct.js';
import type { Survey } from './kind.js';

type Shape = Pick<Socket, 'domain' | 'type' | 'protocol'>;

const MAX_SIZE = 64;

// prettier-ignore
const OPTIONS = new Map<number, number[]>([
  [C.SOL_SOCKET, [
    C.SO_REUSEADDR, C.SO_REUSEPORT, C.SO_KEEPALIVE, C.SO_BROADCAST, C.SO_DONTROUTE, C.SO_OOBINLINE,
    C.SO_LINGER, C.SO_SNDBUF, C.SO_RCVBUF, C.SO_RCVLOWAT, C.SO_RCVTIMEO, C.SO_SNDTIMEO,
    C.SO_PRIORITY, C.SO_MARK, C.SO_PASSCRED, C.SO_PASSSEC, C.SO_TIMESTAMP, C.SO_TIMESTAMPNS,
    C.SO_BINDTODEVICE, C.SO_PEEK_OFF, C.SO_NO_CHECK, C.SO_RXQ_OVFL, C.SO_ZEROCOPY, C.SO_BUSY_POLL,
  ]],
  [C.IPPROTO_IP, [
    C.IP_TOS, C.IP_TTL, C.IP_PKTINFO, C.IP_RECVERR, C.IP_RECVTOS, C.IP_RECVTTL, C.IP_FREEBIND,
    C.IP_TRANSPARENT, C.IP_MTU_DISCOVER, C.IP_RECVORIGDSTADDR, C.IP_BIND_ADDRESS_NO_PORT,
    C.IP_MULTICAST_TTL, C.IP_MULTICAST_LOOP, C.IP_MULTICAST_IF,
  ]],
  [C.IPPROTO_IPV6, [
    C.IPV6_V6ONLY, C.IPV6_TCLASS, C.IPV6_UNICAST_HOPS, C.IPV6_RECVPKTINFO, C.IPV6_RECVERR,
    C.IPV6_RECVTCLASS, C.IPV6_RECVHOPLIMIT, C.IPV6_MTU_DISCOVER, C.IPV6_DONTFRAG,
    C.IPV6_MULTICAST_HOPS, C.IPV6_MULTICAST_LOOP, C.IPV6_MULTICAST_IF,
  ]],
  [C.IPPROTO_TCP, [
    C.TCP_NODELAY, C.TCP_CORK, C.TCP_KEEPIDLE, C.TCP_KEEPINTVL, C.TCP_KEEPCNT, C.TCP_SYNCNT,
    C.TCP_MAXSEG, C.TCP_LINGER2, C.TCP_DEFER_ACCEPT, C.TCP_USER_TIMEOUT, C.TCP_FASTOPEN,
    C.TCP_NOTSENT_LOWAT, C.TCP_CONGESTION,
  ]],
  [C.IPPROTO_UDP, [C.UDP_CORK, C.UDP_SEGMENT, C.UDP_GRO]],
]);

function readOptions(fd: number, { domain, protocol }: Shape): SocketOption[] {
  const levels: number[] = [C.SOL_SOCKET];
  if (domain !== C.AF_UNIX) levels.push(C.IPPROTO_IP, protocol);
  if (domain === C.AF_INET6) levels.push(C.IPPROTO_IPV6);
  return levels.flatMap((level) =>
    (OPTIONS.get(level) ?? []).flatMap((name) => {
      const value = getSocketOption(fd, level, name, MAX_SIZE);
      return value ? [{ level, name, value: Buffer.from(value) }] : [];
    }),
  );
}

const keyOf = ({ level, name, value }: SocketOption): string =>
  `${level} ${name} ${Buffer.from(value).toString('hex')}`;

export function changedOptions(fd: number, shape: Shape, survey: Survey): SocketOption[] {
  const { domain, type, protocol } = shape;
  const defaults = survey.once(`socket ${domain} ${type} ${protocol}`, () => {
    const args = [domain, type | C.SOCK_CLOEXEC, protocol];
    using fresh = new Fd(syscall('cannot create a socket', SYS.socket, ...args));
    return new Set(readOptions(fresh.number, shape).map(keyOf));
  });
  return readOptions(fd, shape).filter((option) => !defaults.has(keyOf(option)));
}

export function isOption(option: SocketOption, name: number): boolean {
  return option.level === C.SOL_SOCKET && option.name === name;
}

/** What to set for `option` to read back the same: the kernel doubles buffer sizes. */
export function valueToSet(option: SocketOption): Uint8Array {
  const doubled = isOption(option, C.SO_SNDBUF) || isOption(option, C.SO_RCVBUF);
  return doubled ? int32(Buffer.from(option.value).readInt32LE() / 2) : option.value;
}
