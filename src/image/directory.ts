// A directory of images that one process has to itself.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { Fd } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { TEMPORARY_NAME } from './atomic.js';

/** Creates the directory if need be, and locks it for as long as this process lives. */
export function claimDirectory(path: string): void {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  using lock = Fd.open(join(path, '.lock'), C.O_RDWR | C.O_CREAT, 0o600);
  if (trySyscall(SYS.flock, lock.number, C.LOCK_EX | C.LOCK_NB) === -C.EAGAIN) {
    throw new ForkuError('BUSY', `the store ${path} is already in use`);
  }
  lock.release();
}

/** The names in a claimed directory, once what a crash has left half written is gone. */
export function sweptEntries(path: string): string[] {
  return readdirSync(path).filter((name) => {
    if (TEMPORARY_NAME.test(name)) rmSync(join(path, name), { force: true });
    return !TEMPORARY_NAME.test(name);
  });
}
