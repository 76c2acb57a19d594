import { makePipe, type Fd } from '../linux/fd.js';
import { native } from '../linux/native.js';
import type { Snapshot } from '../model/snapshot.js';

/**
 * Removing a snapshot of a chain frees pages in files that copies still have open. So a copy of
 * one gets a lease: a descriptor that keeps the snapshot whole for as long as it is open anywhere.
 */
export function leaseFor(snapshot: Snapshot): Fd | undefined {
  if (!snapshot.layers.some((layer) => layer.isShareable)) return undefined;
  const [watched, lease] = makePipe();
  const retained = snapshot.retain();
  const stop = native.watch(watched.number, () => {
    stop();
    watched.close();
    retained[Symbol.dispose]();
  });
  return lease;
}
