// Readies the directory on which a monitor shows its tree.
import { mkdirSync, readdirSync, realpathSync, rmSync, statfsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { Logger } from 'pino';
import { attempt, errnoOf, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import { connectAt } from '../rpc/discovery.js';
import { unmount } from './fuse.js';

/** A monitor that was killed leaves a mount on which every call fails. */
function isStale(directory: string): boolean {
  try {
    statfsSync(directory);
    return false;
  } catch (error) {
    return errnoOf(error) === C.ENOTCONN || errnoOf(error) === C.ECONNABORTED;
  }
}

/** Returns its real path, with nothing in it or on it. */
export async function prepareMountPoint(given: string, log: Logger): Promise<string> {
  const absolute = resolve(given);
  if (isStale(absolute)) {
    log.warn(`removing the stale mount on ${absolute}`);
    await unmount(join(realpathSync(dirname(absolute)), basename(absolute)));
  }
  using running = connectAt(absolute);
  if (running)
    throw new ForkuError('BUSY', `a monitor (${running.monitorPid}) is already running there`);
  mkdirSync(absolute, { recursive: true, mode: 0o700 });
  const entries = readdirSync(absolute, { withFileTypes: true });
  // Without FUSE, a monitor leaves a real link.
  if (entries.some((entry) => entry.name !== 'socket' || !entry.isSymbolicLink())) {
    throw new ForkuError('EXISTS', 'the directory is not empty', C.ENOTEMPTY);
  }
  attempt(() => rmSync(join(absolute, 'socket'), { force: true }));
  return realpathSync(absolute);
}
