// Where monitors put their sockets.
import { lstatSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { ForkuError } from '../errors.js';

export const OWN_UID = process.geteuid?.() ?? 0;

function isOwn(directory: string | undefined): directory is string {
  return !!directory && lstatSync(directory, { throwIfNoEntry: false })?.uid === OWN_UID;
}

/** A directory that only this user can enter. */
export function runtimeDirectory(): string {
  // After su, the variable may still name the other user's.
  const base = process.env.XDG_RUNTIME_DIR;
  const directory = isOwn(base) ? join(base, 'forku') : `/tmp/forku-${OWN_UID}`;
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  const stat = lstatSync(directory);
  if (stat.isDirectory() && stat.uid === OWN_UID && (stat.mode & 0o077) === 0) return directory;
  throw new ForkuError(
    'NOT_PERMITTED',
    `${directory} is not private; remove it, or set XDG_RUNTIME_DIR`,
  );
}

const FNV_BASIS = 0xcbf29ce484222325n;
const FNV_PRIME = 0x100000001b3n;

/** The path, in the runtime directory, of a file that belongs to the monitor of `mount`. */
export function runtimeFile(mount: string, extension: 'sock' | 'log' | 'execu'): string {
  // The launcher works this name out too.
  let name = FNV_BASIS;
  for (const byte of Buffer.from(mount))
    name = BigInt.asUintN(64, (name ^ BigInt(byte)) * FNV_PRIME);
  return join(runtimeDirectory(), `${name}.${extension}`);
}
