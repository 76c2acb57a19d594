// Keeps the latest plans, so that a restore does no work that an earlier one has done.
import { PlanFile } from '../execu/launch.js';
import type { Snapshot } from '../model/snapshot.js';
import type { PlanOptions } from '../state/restoration.js';

/** Each holds two descriptors. */
const MAX_SNAPSHOTS = 64;
const MAX_VARIANTS = 4;

export class PlanCache {
  /** The least recently used first. */
  private readonly plans = new Map<Snapshot, Map<string, PlanFile>>();
  private readonly watched = new WeakSet<Snapshot>();

  get(snapshot: Snapshot, options: PlanOptions): PlanFile {
    const variants = this.plans.get(snapshot) ?? new Map<string, PlanFile>();
    this.plans.delete(snapshot);
    this.plans.set(snapshot, variants);
    const [oldest] = this.plans.keys();
    if (oldest && this.plans.size > MAX_SNAPSHOTS) this.forget(oldest);
    if (!this.watched.has(snapshot)) snapshot.whenFreed(() => this.forget(snapshot));
    this.watched.add(snapshot);

    const key = JSON.stringify({ ...options, hardLimits: options.hardLimits?.join() });
    let plan = variants.get(key);
    if (plan) return plan;
    if (variants.size === MAX_VARIANTS) this.clear(variants);
    plan = new PlanFile(snapshot.view, options);
    variants.set(key, plan);
    return plan;
  }

  private clear(variants: Map<string, PlanFile>): void {
    for (const plan of variants.values()) plan[Symbol.dispose]();
    variants.clear();
  }

  private forget(snapshot: Snapshot): void {
    const variants = this.plans.get(snapshot);
    if (variants) this.clear(variants);
    this.plans.delete(snapshot);
  }
}
