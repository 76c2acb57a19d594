// --store: each snapshot as an image, at STORE/PID/NAME.
import { existsSync, mkdirSync, readdirSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { attempt, ForkuError } from '../errors.js';
import type { SnapshotRef } from '../generated/proto.js';
import { claimDirectory, sweptEntries } from '../image/directory.js';
import { parsePid } from './names.js';

async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}

export class Store {
  private readonly directory: string;
  private adding = 0;

  constructor(given: string, mount: string) {
    this.directory = resolve(given);
    // Our own calls on our own tree would never return.
    if (`${this.directory}/`.startsWith(`${mount}/`)) {
      throw new ForkuError('BAD_REQUEST', 'the store cannot be inside the tree');
    }
    claimDirectory(this.directory);
  }

  list(): { ref: SnapshotRef; path: string }[] {
    return readdirSync(this.directory).flatMap((entry) => {
      const pid = parsePid(entry);
      if (pid === undefined) return [];
      const refs = sweptEntries(join(this.directory, entry)).map((name) => ({ pid, name }));
      return refs.map((ref) => ({ ref, path: this.pathOf(ref) }));
    });
  }

  /** `write` must create the file whole, or not at all. */
  async add(ref: SnapshotRef, write: (path: string) => Promise<void>): Promise<void> {
    const path = this.pathOf(ref);
    if (existsSync(path)) {
      throw new ForkuError('EXISTS', `${path}, which could not be loaded, is in the way`);
    }
    this.adding++;
    try {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      await write(path);
      await syncDirectory(this.directory);
    } finally {
      this.adding--;
    }
  }

  remove(ref: SnapshotRef): void {
    rmSync(this.pathOf(ref), { force: true });
    // An image that is being written has no name yet, so its directory looks empty.
    if (this.adding === 0) attempt(() => rmdirSync(dirname(this.pathOf(ref))));
  }

  rename(from: SnapshotRef, to: SnapshotRef): void {
    mkdirSync(dirname(this.pathOf(to)), { recursive: true, mode: 0o700 });
    renameSync(this.pathOf(from), this.pathOf(to));
  }

  /** Makes a removal or a renaming survive a power cut. */
  async sync(ref: SnapshotRef): Promise<void> {
    await syncDirectory(dirname(this.pathOf(ref))).catch(() => undefined);
    await syncDirectory(this.directory);
  }

  private pathOf({ pid, name }: SnapshotRef): string {
    return join(this.directory, String(pid), name);
  }
}
