// A snapshot in memory: its state, and the descriptors that keep its pages and files alive.
import { isDeepStrictEqual } from 'node:util';
import { required } from '../errors.js';
import type { Extent, Process, SnapshotState } from '../generated/proto.js';
import { closeFd, Fd } from '../linux/fd.js';
import { sizeOf } from '../linux/ranges.js';
import type { Budget } from './budget.js';
import { unflatten } from './extents.js';
import { thisMachine } from './machine.js';
import { Layer, occupied } from './template.js';
import type { HeldFile, SnapshotParts } from './writer.js';

/** A snapshot as plain data, for another thread. It is good while the snapshot is retained. */
export interface SnapshotView {
  state: SnapshotState;
  layers: number[];
  held: number[];
}

export function processOf(state: SnapshotState): Process {
  return required(state.processes[0], 'process');
}

export function extentsOf(state: SnapshotState): Extent[] {
  return state.processes.flatMap((p) => p.pages.concat(p.objects.flatMap((o) => o.data)));
}

/** One descriptor for each file, however many snapshots map it. */
const sharedFiles = new Map<string, { fd: number; users: number }>();

function share(file: HeldFile): HeldFile {
  if (!file.key) return file;
  const shared = sharedFiles.get(file.key) ?? { fd: file.fd, users: 0 };
  if (shared.users++ > 0) closeFd(file.fd);
  sharedFiles.set(file.key, shared);
  return { fd: shared.fd, key: file.key };
}

function unshare({ fd, key }: HeldFile): void {
  const shared = sharedFiles.get(key);
  if (shared && --shared.users > 0) return;
  sharedFiles.delete(key);
  closeFd(fd);
}

export class Snapshot {
  readonly state: SnapshotState;
  readonly layers: readonly Layer[];
  /** The memory that this snapshot added. */
  readonly storedBytes: bigint;
  private readonly held: HeldFile[];
  private readonly onFreed: (() => void)[] = [];
  private owners = 1;

  /** With `base`, later snapshots may share this one's pages, and it shares those layers'. */
  constructor(parts: SnapshotParts, budget: Budget, base?: readonly Layer[]) {
    this.state = parts.state;
    parts.pages.forEach((pages, index) => {
      required(this.state.processes[index], 'process').pages = unflatten(pages);
    });
    // Thousands of snapshots would each hold the same vDSO.
    if (isDeepStrictEqual(this.state.machine, thisMachine())) this.state.machine = thisMachine();
    this.held = parts.held.map(share);
    const own = new Layer(new Fd(parts.layer), base !== undefined, budget);
    const extents = extentsOf(this.state);
    const used = new Set(extents.map((extent) => extent.layer));
    const offered = [...(base ?? []), own];
    this.layers = offered.filter((layer, index) => layer === own || used.has(index));
    const renumbered = offered.map((layer) => this.layers.indexOf(layer));
    for (const extent of extents) extent.layer = required(renumbered[extent.layer], 'pages');
    this.layers.forEach((layer, index) => layer.addUser(this, occupied(extents, index)));
    this.storedBytes = sizeOf(extents.filter((extent) => this.layers[extent.layer] === own));
  }

  get process(): Process {
    return processOf(this.state);
  }

  get view(): SnapshotView {
    const layers = this.layers.map((layer) => layer.file.number);
    return { state: this.state, layers, held: this.held.map((file) => file.fd) };
  }

  /** Keeps the snapshot whole until the result is disposed of. */
  retain(): Disposable {
    this.owners++;
    return { [Symbol.dispose]: () => this.release() };
  }

  whenFreed(action: () => void): void {
    this.onFreed.push(action);
  }

  release(): void {
    if (--this.owners > 0) return;
    for (const action of this.onFreed) action();
    for (const layer of this.layers) layer.removeUser(this);
    this.held.forEach(unshare);
  }
}
