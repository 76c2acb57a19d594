// The processes whose writes are tracked, and the snapshot that the next of each builds on.
import { attempt } from '../errors.js';
import type { CaptureResult } from '../forku/capture.js';
import { neededFlags } from '../forku/memory.js';
import type { TrackingRequest } from '../forku/tracking.js';
import { Fd } from '../linux/fd.js';
import { native } from '../linux/native.js';
import { hasExited, openPidfd } from '../linux/pidfd.js';
import type { Budget } from '../model/budget.js';
import { flatten } from '../model/extents.js';
import { Snapshot } from '../model/snapshot.js';

/** A longer chain starts afresh: each layer costs every copy a descriptor in the pager. */
const MAX_LAYERS = 64;

interface Tracker {
  pidfd: Fd;
  stopWatching: () => void;
  userfault?: Fd;
  latest?: Snapshot;
  capturing: boolean;
}

export class Trackers {
  private readonly trackers = new Map<number, Tracker>();

  constructor(private readonly budget: Budget) {}

  /** Runs a capture, as an incremental one if `pid` is tracked or is to be from now on. */
  async capture(
    pid: number,
    start: boolean,
    run: (tracking: TrackingRequest | undefined) => Promise<CaptureResult>,
  ): Promise<{ snapshot: Snapshot; tracked: boolean }> {
    const tracker = this.current(pid) ?? (start ? this.add(pid) : undefined);
    if (!tracker)
      return { snapshot: new Snapshot((await run(undefined)).parts, this.budget), tracked: false };
    const base =
      tracker.latest && tracker.latest.layers.length < MAX_LAYERS ? tracker.latest : undefined;
    using _retained = base?.retain();
    // The capture uses up the record of writes, even if it then fails.
    tracker.latest = undefined;
    tracker.capturing = true;
    try {
      const baseline = base && {
        pages: flatten(base.process.pages),
        layers: base.layers.length,
        neededFlags: neededFlags(base.process),
      };
      const { parts, tracked } = await run({ userfault: tracker.userfault?.number, baseline });
      const snapshot = new Snapshot(parts, this.budget, base?.layers ?? (tracked ? [] : undefined));
      if (tracked) this.advance(tracker, snapshot, tracked.userfault);
      return { snapshot, tracked: tracked !== undefined };
    } finally {
      tracker.capturing = false;
      if (!tracker.userfault || hasExited(tracker.pidfd)) this.remove(pid);
    }
  }

  private advance(tracker: Tracker, snapshot: Snapshot, newUserfault: number | undefined): void {
    if (newUserfault !== undefined) {
      tracker.userfault?.close();
      tracker.userfault = new Fd(newUserfault);
    }
    tracker.latest = snapshot;
    snapshot.whenFreed(() => tracker.latest === snapshot && (tracker.latest = undefined));
  }

  private current(pid: number): Tracker | undefined {
    const tracker = this.trackers.get(pid);
    if (tracker && hasExited(tracker.pidfd)) this.remove(pid);
    return this.trackers.get(pid);
  }

  private add(pid: number): Tracker | undefined {
    const pidfd = attempt(() => openPidfd(pid));
    if (!pidfd) return undefined;
    const stopWatching = native.watch(pidfd.number, () => {
      stopWatching();
      if (!tracker.capturing) this.remove(pid);
    });
    const tracker: Tracker = { pidfd, stopWatching, capturing: false };
    this.trackers.set(pid, tracker);
    return tracker;
  }

  private remove(pid: number): void {
    const tracker = this.trackers.get(pid);
    this.trackers.delete(pid);
    tracker?.stopWatching();
    tracker?.pidfd.close();
    tracker?.userfault?.close();
  }
}
