// Mapped files, as an image knows them: by path and content, since inodes mean nothing elsewhere.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { fstatSync, statSync } from 'node:fs';
import { attempt, ForkuError, required } from '../errors.js';
import { C } from '../generated/abi.js';
import type { BundledFile, MappedFile } from '../generated/proto.js';
import { INSTALLATION } from '../installation.js';
import { Fd, readAt } from '../linux/fd.js';
import { printable } from '../linux/names.js';
import { openPidfd } from '../linux/pidfd.js';
import { CHUNK_SIZE } from './format.js';

const MAX_REMEMBERED = 4096;
/** A timestamp is as coarse as a clock tick, so a fresh file could change again unnoticed. */
const SETTLED_MILLIS = 2000n;
const hashes = new Map<string, Buffer>();

export function hashOf(fd: number): Buffer {
  const { dev, ino, size, ctimeNs, ctimeMs } = fstatSync(fd, { bigint: true });
  const key = `${dev} ${ino} ${size} ${ctimeNs}`;
  const known = hashes.get(key);
  if (known) return known;
  const [hash, buffer] = [createHash('sha256'), Buffer.allocUnsafe(CHUNK_SIZE)];
  for (let at = 0n; at < size; at += BigInt(CHUNK_SIZE)) hash.update(readAt(fd, buffer, at));
  const digest = hash.digest();
  if (hashes.size === MAX_REMEMBERED) hashes.clear();
  if (ctimeMs + SETTLED_MILLIS < Date.now()) hashes.set(key, digest);
  return digest;
}

/** Throws if the file that a snapshot holds as `fd` is no longer what its target mapped. */
export function checkUnchanged(file: MappedFile, fd: number): void {
  const { size, mtimeNs } = fstatSync(fd, { bigint: true });
  if (file.live || (size === file.size && mtimeNs === file.modified)) return;
  throw new ForkuError(
    'REFUSED',
    `${printable(file.path)}, which it maps, has been rewritten since the capture`,
  );
}

/** Whether the file's path, as we see it, still leads to it. */
export function isAtItsPath(file: MappedFile, fd: number): boolean {
  const [there, held] = [attempt(() => statSync(Buffer.from(file.path))), fstatSync(fd)];
  return there?.ino === held.ino && there.dev === held.dev;
}

/**
 * Opens the file at its path, if that will do. A file mapped shared is expected to change, so any
 * will do, unless it is only read and the image has the very one.
 */
export function findFile(
  file: MappedFile,
  bundled: BundledFile | undefined,
): Fd | 'missing' | 'different' {
  if (file.writable && bundled?.displaced) return 'different';
  if (!attempt(() => statSync(Buffer.from(file.path)))?.isFile()) return 'missing';
  using found = attempt(() => Fd.open(file.path, file.writable ? C.O_RDWR : C.O_RDONLY));
  if (!found) return 'missing';
  const mustMatch = !file.live || (bundled && !file.writable);
  const matches = (): boolean =>
    BigInt(fstatSync(found.number).size) === file.size && hashOf(found.number).equals(file.sha256);
  return !mustMatch || matches() ? found.move() : 'different';
}

/** A pidfd cannot be stored, so its process counts as ended. */
export function endedPidfd(): Fd {
  const child = spawn(INSTALLATION.execu, ['--version'], { stdio: 'ignore' });
  // Node reaps it only once we return to the event loop.
  return openPidfd(required(child.pid, 'pidfd'));
}
