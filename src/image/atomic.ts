// Files that are there whole or not at all.
import { randomBytes } from 'node:crypto';
import { fchmodSync, fsyncSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt, ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { Fd } from '../linux/fd.js';
import { syscall } from '../linux/native.js';
import { cString } from '../linux/struct.js';

const PRIVATE = 0o600;

/** What a crash may leave behind. */
export const TEMPORARY_NAME = /^\.forku-\w+\.tmp$/;

export function syncDirectory(path: string): void {
  using directory = Fd.open(path, C.O_RDONLY | C.O_DIRECTORY);
  fsyncSync(directory.number);
}

/** Has `write` fill a private file, and gives that its name once it is on disk. */
export function writeAtomically(path: string, write: (fd: number) => void): void {
  if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) {
    throw new ForkuError('BAD_REQUEST', `${path} is not a regular file`);
  }
  const directory = dirname(path);
  const temporary = join(directory, `.forku-${randomBytes(8).toString('hex')}.tmp`);
  // Nameless while it grows, where the file system allows, so that Ctrl-C leaves nothing.
  const nameless = attempt(() => Fd.open(directory, C.O_TMPFILE | C.O_WRONLY, PRIVATE));
  try {
    using file = nameless ?? Fd.open(temporary, C.O_WRONLY | C.O_CREAT | C.O_EXCL, PRIVATE);
    fchmodSync(file.number, PRIVATE);
    write(file.number);
    syscall('cannot write', SYS.fsync, file.number);
    if (nameless) {
      const from = cString(`/proc/self/fd/${file.number}`);
      const args = [C.AT_FDCWD, from, C.AT_FDCWD, cString(temporary), C.AT_SYMLINK_FOLLOW];
      syscall('cannot write', SYS.linkat, ...args);
    }
    renameSync(temporary, path);
  } catch (error) {
    attempt(() => rmSync(temporary, { force: true }));
    throw error;
  }
  syncDirectory(directory);
}
