// Passes any number of descriptors over a socket, in packets of one byte.
import { ForkuError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { Fd, pollFd } from './fd.js';
import { native, syscall } from './native.js';
import { MAX_RIGHTS, packRights, sendPacket } from './socket.js';
import { pack } from './struct.js';

const ONE_BYTE = Buffer.alloc(1);

export function sendDescriptors(socket: number, fds: readonly number[]): void {
  for (let first = 0; first < fds.length; first += MAX_RIGHTS) {
    sendPacket(socket, ONE_BYTE, fds.slice(first, first + MAX_RIGHTS));
  }
}

/** Blocks until `count` have come. Each is the caller's as soon as it is yielded. */
export function* receiveDescriptors(socket: number, count: number): Generator<Fd> {
  const [byte, { size }] = [Buffer.alloc(1), STRUCT.cmsghdr];
  const vector = pack(STRUCT.iovec, { iov_base: native.addressOf(byte), iov_len: 1 });
  for (let left = count; left > 0; left -= MAX_RIGHTS) {
    const rights = packRights(Array<number>(Math.min(left, MAX_RIGHTS)).fill(-1));
    const control = { msg_control: native.addressOf(rights), msg_controllen: rights.length };
    const header = pack(STRUCT.msghdr, {
      msg_iov: native.addressOf(vector),
      msg_iovlen: 1,
      ...control,
    });
    pollFd(socket, C.POLLIN, -1);
    syscall(
      'cannot receive files',
      SYS.recvmsg,
      socket,
      header,
      C.MSG_CMSG_CLOEXEC,
      0,
      0,
      0,
      vector,
      byte,
    );
    for (let at = size; at < rights.length; at += 4) {
      const fd = rights.readInt32LE(at);
      if (fd < 0)
        throw new ForkuError('SYSTEM', 'some files did not arrive; raise ulimit -n', C.EMFILE);
      yield new Fd(fd);
    }
  }
}
