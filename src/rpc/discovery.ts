// Finds the monitor: the given directory, $FORKU_MOUNT, ./sn, or the user's only one.
import { readdirSync, readlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { attempt, errnoOf, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import { Connection } from './connection.js';
import { runtimeDirectory, runtimeFile } from './places.js';

export const DEFAULT_MOUNT = 'sn';
const START_ONE = 'start one with forku monitor';

/** Undefined if no monitor is running there. */
export function connectAt(mount: string): Connection | undefined {
  // Asking the tree would block this thread for as long as the monitor does not answer.
  const direct = attempt(() => new Connection(runtimeFile(resolve(mount), 'sock')));
  if (direct) return direct;
  try {
    return new Connection(readlinkSync(join(mount, 'socket')));
  } catch (error) {
    if (error instanceof ForkuError && error.code === 'NOT_PERMITTED') throw error;
    if (errnoOf(error) !== C.EACCES) return undefined;
    throw new ForkuError('NOT_PERMITTED', `${mount} belongs to another user's monitor`, C.EACCES);
  }
}

function connectToOnly(): Connection {
  const directory = runtimeDirectory();
  const running = readdirSync(directory)
    .filter((name) => name.endsWith('.sock'))
    .flatMap((name) => attempt(() => new Connection(join(directory, name))) ?? []);
  const [only] = running;
  if (!only) throw new ForkuError('NO_MONITOR', `no monitor is running; ${START_ONE}`);
  if (running.length === 1) return only;
  for (const connection of running) connection[Symbol.dispose]();
  const remedy = 'choose one with --mount DIR or FORKU_MOUNT';
  throw new ForkuError('BAD_REQUEST', `${running.length} monitors are running; ${remedy}`);
}

export function connect(mount = process.env.FORKU_MOUNT): Connection {
  if (!mount) return attempt(() => connectAt(DEFAULT_MOUNT)) ?? connectToOnly();
  const connection = connectAt(mount);
  if (connection) return connection;
  throw new ForkuError('NO_MONITOR', `no monitor is running on ${mount}; ${START_ONE}`);
}
