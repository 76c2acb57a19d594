// Hands a foster the descriptors that its plan expects, and hands the pager the foster.
import { Cleanup } from '../cleanup.js';
import { required } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Resumed } from '../generated/proto.js';
import { Fd } from '../linux/fd.js';
import { syscall } from '../linux/native.js';
import { readWords } from '../linux/procfs.js';
import { sendDescriptors } from '../linux/rights.js';
import { socketPair } from '../linux/socket.js';
import { processOf, type SnapshotView } from '../model/snapshot.js';
import { sendReply } from '../rpc/wire.js';
import type { Gift } from '../state/restoration.js';

/** One restore's share of a snapshot. */
export interface Handover {
  view: SnapshotView;
  foster: number;
  /** The process on whose command line the copy's arguments are, and how many there are. */
  caller: { pid: number; argumentCount: number };
  /** While this is open anywhere, the snapshot's pages stay. */
  lease: number | undefined;
}

/** A connection on which a self-captured program finds the answer that it is waiting for. */
function makeChannel({ view, foster, caller }: Handover): Fd {
  const count = caller.argumentCount;
  const resumed: Resumed = {
    arguments: count > 0 ? readWords(`/proc/${caller.pid}/cmdline`).slice(-count) : [],
    environment: readWords(`/proc/${foster}/environ`),
  };
  const file = processOf(view.state).openFiles.find((open) => open.kind === 'channel');
  const ends = socketPair();
  using ours = ends[0];
  using theirs = ends[1];
  sendReply(ours.number, { id: file?.channel.requestId, resumed });
  return theirs.move();
}

export function sendGifts(channel: number, gifts: readonly Gift[], handover: Handover): void {
  using cleanup = new Cleanup();
  const fds = gifts.map((gift) => {
    if (gift.kind === 'layer') return required(handover.view.layers[gift.index], 'pages');
    if (gift.kind === 'held') return required(handover.view.held[gift.index], 'files');
    if (gift.kind === 'lease') return required(handover.lease, 'lease');
    return cleanup.use(makeChannel(handover)).number;
  });
  sendDescriptors(channel, fds);
}

/** Left writable, for the pager's notes. */
export function tableFile(table: Buffer): Fd {
  return Fd.holding('forku-pages', table, 0);
}

export interface Paging {
  /** The pager's control socket. */
  pager: number;
  userfault: Fd;
  pidfd: Fd;
  table: Fd;
}

/**
 * The tripwire is a socket pair that has the kernel kill the copy when either end closes, so a
 * copy cannot outlive its pager. The userfaultfd rides in it, and so closes only after that.
 */
export function handToPager(paging: Paging, { view, foster, lease }: Handover): void {
  const tripwire = socketPair();
  using near = tripwire[0];
  using far = tripwire[1];
  const set = (command: number, value: number): void => {
    for (const end of tripwire)
      syscall('cannot guard the copy', SYS.fcntl, end.number, command, value);
  };
  sendDescriptors(near.number, [paging.userfault.number]);
  set(C.F_SETOWN, foster);
  set(C.F_SETSIG, C.SIGKILL);
  set(C.F_SETFL, C.O_ASYNC);
  const own = [paging.userfault, paging.pidfd, paging.table, near, far].map((fd) => fd.number);
  try {
    sendDescriptors(paging.pager, [...own, ...view.layers, ...(lease ? [lease] : [])]);
  } catch (error) {
    set(C.F_SETFL, 0);
    throw error;
  }
}
