// The snapshots that a monitor has, by directory and name.
import { ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import type { SnapshotRef } from '../generated/proto.js';
import type { Snapshot } from '../model/snapshot.js';
import { checkName } from './names.js';

const keyOf = ({ pid, name }: SnapshotRef): string => `${pid}/${name}`;

export class Registry {
  private readonly directories = new Map<number, Map<string, Snapshot>>();
  /** Names whose snapshots are being made. */
  private readonly reserved = new Set<string>();

  pids(): number[] {
    return [...this.directories.keys()].sort((a, b) => a - b);
  }

  /** Undefined if there is no such directory. */
  directory(pid: number): ReadonlyMap<string, Snapshot> | undefined {
    return this.directories.get(pid);
  }

  *entries(): Generator<[SnapshotRef, Snapshot]> {
    for (const pid of this.pids()) {
      for (const [name, snapshot] of this.directory(pid) ?? []) yield [{ pid, name }, snapshot];
    }
  }

  find({ pid, name }: SnapshotRef): Snapshot | undefined {
    return this.directory(pid)?.get(name);
  }

  get(ref: SnapshotRef): Snapshot {
    const snapshot = this.find(ref);
    if (!snapshot) throw new ForkuError('NOT_FOUND', 'no such snapshot');
    return snapshot;
  }

  makeDirectory(pid: number): Map<string, Snapshot> {
    const directory = this.directories.get(pid) ?? new Map<string, Snapshot>();
    this.directories.set(pid, directory);
    return directory;
  }

  removeDirectory(pid: number): void {
    if (this.directory(pid)?.size) throw new ForkuError('EXISTS', 'it is not empty', C.ENOTEMPTY);
    this.directories.delete(pid);
  }

  /** Keeps a free name free until the result is disposed of. */
  reserve(ref: SnapshotRef): Disposable {
    checkName(ref.name);
    if (this.find(ref) || this.reserved.has(keyOf(ref))) {
      throw new ForkuError(
        'EXISTS',
        `${keyOf(ref)} already exists; remove it, or choose another name`,
      );
    }
    this.reserved.add(keyOf(ref));
    return { [Symbol.dispose]: () => this.reserved.delete(keyOf(ref)) };
  }

  /** Takes the snapshot over. */
  add(ref: SnapshotRef, snapshot: Snapshot): void {
    this.makeDirectory(ref.pid).set(ref.name, snapshot);
  }

  remove(ref: SnapshotRef): void {
    const snapshot = this.get(ref);
    this.directories.get(ref.pid)?.delete(ref.name);
    snapshot.release();
  }

  /** Throws unless `rename` would succeed. */
  checkRename(from: SnapshotRef, to: SnapshotRef): void {
    this.get(from);
    checkName(to.name);
    if (this.reserved.has(keyOf(to))) throw new ForkuError('BUSY', `${keyOf(to)} is being made`);
  }

  /** Replaces a snapshot at `to`, as mv does. */
  rename(from: SnapshotRef, to: SnapshotRef): void {
    this.checkRename(from, to);
    if (keyOf(from) === keyOf(to)) return;
    if (this.find(to)) this.remove(to);
    this.add(to, this.get(from));
    this.directories.get(from.pid)?.delete(from.name);
  }
}
