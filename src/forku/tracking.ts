// Write tracking, for incremental snapshots.
//
// The target's anonymous memory is write-protected through a userfaultfd in asynchronous mode, so
// the kernel lifts the protection by itself and PAGEMAP_SCAN lists the pages that have lost it.
// A page that is discarded, or moved by mremap, loses it too.
import { C, SYS } from '../generated/abi.js';
import type { Fd } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { IN_MEMORY, Pagemap } from '../linux/pagemap.js';
import { borrowFd } from '../linux/pidfd.js';
import { subtract, union, type Range } from '../linux/ranges.js';
import { enableTracking, registration, USERFAULT_FLAGS } from '../linux/userfault.js';
import type { Hold } from '../tracee/hold.js';
import type { Caller } from '../tracee/remote.js';

export interface TrackingRequest {
  /** From the previous capture, if there was one. It stays the caller's. */
  userfault?: number;
  /** The flattened pages of that capture's snapshot, if it still exists, and how many layers it has. */
  baseline?: { pages: BigUint64Array; layers: number; neededFlags: boolean };
}

/** Undefined if this kernel cannot track. The target keeps no descriptor for it. */
export function startTracking(caller: Caller, { pidfd }: Hold): Fd | undefined {
  const theirs = caller.tryCall(SYS.userfaultfd, USERFAULT_FLAGS | C.UFFD_USER_MODE_ONLY);
  if (theirs < 0n) return undefined;
  try {
    using userfault = borrowFd(pidfd, Number(theirs));
    return enableTracking(userfault) ? userfault.move() : undefined;
  } finally {
    caller.tryCall(SYS.close, theirs);
  }
}

const UNTRACKED = { category_inverted: C.PAGE_IS_WPALLOWED, category_mask: C.PAGE_IS_WPALLOWED };
/** Only pages that exist: protecting a hole would give it page tables. */
const PROTECT_WRITTEN = {
  flags: C.PM_SCAN_WP_MATCHING,
  category_mask: C.PAGE_IS_WRITTEN,
  category_anyof_mask: IN_MEMORY,
};

/**
 * During the pause: the parts of `areas` in which no page has been written since the last call.
 * Protects them all anew. Undefined if none could be, as after an exec.
 */
export function takeUnwritten(userfault: number, pid: number, areas: readonly Range[]) {
  using pagemap = new Pagemap(pid);
  let unwritten: Range[] | undefined;
  for (const { start, end } of areas) {
    const area = { start, end };
    const fresh = pagemap.scan(area, UNTRACKED);
    // This changes nothing where we track already, and fails where someone else does.
    const request = registration(area, C.UFFDIO_REGISTER_MODE_WP);
    if (trySyscall(SYS.ioctl, userfault, C.UFFDIO_REGISTER, request) < 0) continue;
    const written = union([...fresh, ...pagemap.scan(area, PROTECT_WRITTEN)]);
    for (const range of subtract([area], written)) (unwritten ??= []).push(range);
    unwritten ??= [];
  }
  return unwritten;
}
