// What the monitor does. The tree and the RPC are two front ends to this.
import { join } from 'node:path';
import type { Logger } from 'pino';
import { Cleanup } from '../cleanup.js';
import { ForkuError } from '../errors.js';
import { launch, type Launcher } from '../execu/launch.js';
import { isFaultArmed } from '../faults.js';
import type { CaptureRequest } from '../forku/capture.js';
import { DeferredFate } from '../forku/fate.js';
import { C, SYS } from '../generated/abi.js';
import type { RestoreOptions, SnapshotRef, Summary } from '../generated/proto.js';
import { Fd } from '../linux/fd.js';
import { syscall } from '../linux/native.js';
import type { Budget } from '../model/budget.js';
import { Snapshot } from '../model/snapshot.js';
import { factsOf } from '../model/summary.js';
import type { TreeRequest } from './jobs.js';
import { leaseFor } from './lease.js';
import { checkName, parsePid } from './names.js';
import { Pager } from './pager.js';
import { PlanCache } from './plans.js';
import { Registry } from './registry.js';
import { rehearse } from './rehearsal.js';
import type { Store } from './store.js';
import { Trackers } from './trackers.js';
import { Workers } from './workers.js';

const KEPT_FAILURES = 20;
const NOT_TRACKED = 'took a full snapshot: write tracking needs Linux 6.7 and userfaultfd';

/** A request that came through the tree, whose sender may be the process that it is about. */
export interface ViaTree extends TreeRequest {
  answerEarly: () => void;
}

export interface CaptureOrder extends Pick<CaptureRequest, 'pid' | 'fate' | 'dropFds' | 'channel'> {
  name: string;
  track: boolean;
}

export interface RestoreOrder {
  snapshot: SnapshotRef;
  foster: number;
  options: RestoreOptions;
  /** The process on whose command line the copy's arguments are. */
  caller: number;
}

export class Service {
  readonly registry = new Registry();
  /** The latest, oldest first. */
  readonly failures: { at: Date; message: string }[] = [];
  private readonly workers: Workers;
  private readonly trackers: Trackers;
  private readonly pager: Pager;
  private readonly plans = new PlanCache();
  /** Captures whose requester was let go early, and may look for the result at any time. */
  private readonly promised = new Map<number, Promise<unknown>>();
  private readonly captures = new Set<Promise<unknown>>();

  constructor(
    readonly directory: string,
    readonly budget: Budget,
    readonly log: Logger,
    private readonly store?: Store,
  ) {
    this.workers = new Workers(budget);
    this.trackers = new Trackers(budget);
    this.pager = new Pager(log);
  }

  /** Has the first real capture and restore find the code compiled, and the pager running. */
  async warmUp(): Promise<void> {
    this.pager.socket();
    if (!isFaultArmed()) await rehearse(this.workers, this.budget).catch(() => undefined);
  }

  /** Brings back what the store has. What cannot be loaded stays there, for another day. */
  async loadStore(): Promise<void> {
    for (const { ref, path } of this.store?.list() ?? []) {
      await this.recording(`cannot load ${path}`, async () => {
        this.registry.add(
          ref,
          new Snapshot((await this.workers.run('load', path)).parts, this.budget),
        );
      }).catch(() => undefined);
    }
  }

  /** Takes a new snapshot over. With a store, it appears only once it is on disk. */
  private async keep(ref: SnapshotRef, snapshot: Snapshot): Promise<Summary> {
    try {
      await this.store?.add(ref, (path) =>
        this.workers.run('save', { view: snapshot.view, ref, path }),
      );
    } catch (error) {
      snapshot.release();
      throw ForkuError.from(error).within('the store cannot take it');
    }
    this.registry.add(ref, snapshot);
    return this.summarize(ref, snapshot);
  }

  importImage(source: Fd, name: string): Promise<Summary> {
    return this.recording('cannot import', async () => {
      if (name) checkName(name);
      const { ref: own, parts } = await this.workers.run('load', source.number);
      const snapshot = new Snapshot(parts, this.budget);
      const ref = { pid: parsePid(String(own.pid)) ?? 1, name: name || own.name };
      using cleanup = new Cleanup();
      cleanup.defer(() => snapshot.release());
      using _name = this.registry.reserve(ref);
      cleanup.cancel();
      return await this.keep(ref, snapshot);
    });
  }

  pathOf({ pid, name }: SnapshotRef): string {
    return join(this.directory, String(pid), name);
  }

  summarize(ref: SnapshotRef, { state, storedBytes }: Snapshot): Summary {
    return { pid: ref.pid, name: ref.name, path: this.pathOf(ref), storedBytes, ...factsOf(state) };
  }

  list(): Summary[] {
    return [...this.registry.entries()].map(([ref, snapshot]) => this.summarize(ref, snapshot));
  }

  /** Resolves once no process is held, or left stopped until its snapshot has been saved. */
  async drain(): Promise<void> {
    await Promise.all([...this.captures, this.workers.drain()]);
  }

  /** What to wait for before saying that a snapshot of `pid` does not exist. */
  promisedFor(pid: number): Promise<unknown> | undefined {
    return this.promised.get(pid);
  }

  capture(order: CaptureOrder, via?: ViaTree): Promise<{ summary: Summary; notice: string }> {
    const { pid } = order;
    const answerEarly = (): void => {
      this.promised.set(
        pid,
        ended.finally(() => this.promised.delete(pid)),
      );
      via?.answerEarly();
    };
    const result = this.recording(`cannot capture ${pid}`, async () => {
      const ref = { pid, name: order.name };
      using _name = this.registry.reserve(ref);
      using ending =
        this.store && order.fate !== 'RESUME' ? new DeferredFate(pid, order.fate) : undefined;
      const { snapshot, tracked } = await this.workers.inTurn(pid, () =>
        this.trackers.capture(pid, order.track, async (tracking) => {
          const tree = via && { written: via.written, created: via.created };
          const job = {
            ...order,
            fate: ending ? 'LEAVE_STOPPED' : order.fate,
            mount: this.directory,
            tracking,
            tree,
          };
          const output = await this.workers.run('capture', job, answerEarly);
          this.log.debug({ target: pid, ...output.timings }, 'capture phases, in ms');
          return output;
        }),
      );
      ending?.captured(snapshot.process.stopped);
      const summary = await this.keep(ref, snapshot);
      ending?.saved();
      this.log.info({ pauseMicros: summary.pauseMicros }, `captured ${summary.path}`);
      return { summary, notice: order.track && !tracked ? NOT_TRACKED : '' };
    });
    const ended: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => this.captures.delete(ended));
    this.captures.add(ended);
    return result;
  }

  /** Resolves to anything that the user should be told. */
  restore(
    { snapshot: ref, foster, options, caller }: RestoreOrder,
    via?: ViaTree,
  ): Promise<string> {
    return this.recording(`cannot restore into ${foster}`, async () => {
      const snapshot = this.registry.get(ref);
      using _retained = snapshot.retain();
      using lease = leaseFor(snapshot);
      // Our own descriptor for it may be replaced while the job runs.
      const args = [this.pager.socket(), C.F_DUPFD_CLOEXEC, 0];
      using pager = new Fd(syscall('cannot reach the pager', SYS.fcntl, ...args));
      const job = {
        ...{ view: snapshot.view, foster, options, lease: lease?.number, pager: pager.number },
        caller: { pid: caller, argumentCount: options.argumentCount },
        tree: via && { written: via.written },
      };
      const notice = await this.workers.inTurn(foster, () =>
        this.workers.run('restore', job, via?.answerEarly),
      );
      this.log.info(`restored ${this.pathOf(ref)} into ${foster}`);
      return notice;
    });
  }

  /** Synchronous: with the plan cached, this is a few system calls. */
  launch(ref: SnapshotRef, launcher: Launcher): void {
    const snapshot = this.registry.get(ref);
    using lease = leaseFor(snapshot);
    launch(launcher, {
      view: snapshot.view,
      plan: (options) => this.plans.get(snapshot, options),
      pager: () => this.pager.socket(),
      lease: lease?.number,
    });
    this.workers.noteActivity();
    this.log.debug({ foster: launcher.pid, snapshot: ref }, 'launched');
  }

  async remove(ref: SnapshotRef): Promise<void> {
    this.registry.get(ref);
    this.store?.remove(ref);
    this.registry.remove(ref);
    await this.store?.sync(ref);
  }

  async rename(from: SnapshotRef, to: SnapshotRef): Promise<void> {
    this.registry.checkRename(from, to);
    this.store?.rename(from, to);
    this.registry.rename(from, to);
    await Promise.all([from, to].map(async (ref) => this.store?.sync(ref)));
  }

  /** Keeps a failure for `cat control`, since an errno alone says little. */
  record(failure: ForkuError): ForkuError {
    this.failures.push({ at: new Date(), message: failure.message });
    this.failures.splice(0, this.failures.length - KEPT_FAILURES);
    this.log.warn({ code: failure.code }, failure.message);
    return failure;
  }

  private async recording<T>(context: string, action: () => Promise<T>): Promise<T> {
    try {
      return await action();
    } catch (error) {
      throw this.record(ForkuError.from(error).within(context));
    }
  }
}
