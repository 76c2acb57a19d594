import { C, STRUCT, SYS } from '../generated/abi.js';
import { Fd } from './fd.js';
import { isEnabled } from './features.js';
import { trySyscall } from './native.js';
import type { Range } from './ranges.js';
import { pack } from './struct.js';

export const USERFAULT_FLAGS = C.O_CLOEXEC | C.O_NONBLOCK;

/** Following forks takes CAP_SYS_PTRACE, in whoever asks for these. */
const PAGER_FEATURES =
  C.UFFD_FEATURE_MINOR_SHMEM |
  C.UFFD_FEATURE_MISSING_SHMEM |
  C.UFFD_FEATURE_EVENT_FORK |
  C.UFFD_FEATURE_EVENT_REMAP |
  C.UFFD_FEATURE_EVENT_REMOVE |
  C.UFFD_FEATURE_EVENT_UNMAP;

function enable(userfault: Fd, features: number): boolean {
  const request = pack(STRUCT.uffdio_api, { api: C.UFFD_API, features });
  return trySyscall(SYS.ioctl, userfault.number, C.UFFDIO_API, request) === 0;
}

/** Readies a new userfaultfd for the pager. False if the kernel or our rights fall short. */
export function enablePaging(userfault: Fd): boolean {
  return isEnabled('userfaultfd') && enable(userfault, PAGER_FEATURES);
}

/** Readies a new userfaultfd for write protection that the kernel resolves alone (Linux 6.7). */
export function enableTracking(userfault: Fd): boolean {
  const wanted = isEnabled('write-tracking') && isEnabled('pagemap-scan');
  return wanted && enable(userfault, C.UFFD_FEATURE_WP_ASYNC);
}

/** Tries one of the above on a userfaultfd of our own. */
export function probeUserfault(ready: (userfault: Fd) => boolean, flags = 0): boolean {
  const fd = trySyscall(SYS.userfaultfd, USERFAULT_FLAGS | flags);
  if (fd < 0) return false;
  using userfault = new Fd(fd);
  return ready(userfault);
}

export function registration({ start, end }: Range, mode: number): Buffer {
  return pack(STRUCT.uffdio_register, { 'range.start': start, 'range.len': end - start, mode });
}
