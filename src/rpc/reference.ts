// From a snapshot's path, DIR/PID/NAME, to its monitor.
import { realpathSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { attempt, ForkuError } from '../errors.js';
import type { SnapshotRef } from '../generated/proto.js';
import { parsePid } from '../monitord/names.js';
import type { Connection } from './connection.js';
import { connect, connectAt } from './discovery.js';

/** A bare PID/NAME means the snapshot of that name at the monitor that `mount` leads to. */
export function reach(path: string, mount?: string): { connection: Connection; ref: SnapshotRef } {
  const real = attempt(() => realpathSync(path)) ?? resolve(path);
  const pid = parsePid(basename(dirname(real)));
  if (pid === undefined)
    throw new ForkuError('NOT_FOUND', 'no such snapshot; expected DIR/PID/NAME');
  const directory = dirname(dirname(real));
  const connection = connectAt(directory) ?? connect(/^\d+\/[^/]+$/.test(path) ? mount : directory);
  return { connection, ref: { pid, name: basename(real) } };
}

/** Whether an existing file is one of a monitor's. */
export function isInTree(path: string): boolean {
  const real = realpathSync(path);
  if (parsePid(basename(dirname(real))) === undefined) return false;
  using connection = connectAt(dirname(dirname(real)));
  return connection !== undefined;
}
