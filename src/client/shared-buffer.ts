import type { Cleanup } from '../cleanup.js';
import { C, SYS } from '../generated/abi.js';
import type { Fd } from '../linux/fd.js';
import { native, syscall } from '../linux/native.js';
import { PAGE_SIZE, pageAlign } from '../linux/x86-64.js';

/**
 * A Buffer that shows `file` until `cleanup` runs. The file is mapped over pages of an ordinary
 * Buffer, which get plain memory back afterwards, so a late use cannot crash.
 */
export function mapShared(file: Fd, length: bigint, cleanup: Cleanup): Buffer {
  const room = Buffer.allocUnsafeSlow(Number(length + PAGE_SIZE));
  const skipped = pageAlign(native.addressOf(room)) - native.addressOf(room);
  const bytes = room.subarray(Number(skipped), Number(skipped + length));
  const map = (flags: number, fd: number): void => {
    const protection = C.PROT_READ | C.PROT_WRITE;
    syscall(
      'cannot map the buffer',
      SYS.mmap,
      bytes,
      length,
      protection,
      flags | C.MAP_FIXED,
      fd,
      0,
    );
  };
  cleanup.defer(() => map(C.MAP_PRIVATE | C.MAP_ANONYMOUS, -1));
  map(C.MAP_SHARED, file.number);
  return bytes;
}
