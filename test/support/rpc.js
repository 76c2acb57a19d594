// Calls to a monitor without a command's start-up, for tests that make many or time them finely.
import { readdirSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { C } from '../../dist/generated/abi.js';
import { pollFd } from '../../dist/linux/fd.js';
import { sendPacket } from '../../dist/linux/socket.js';
import { Connection } from '../../dist/rpc/connection.js';
import { DEADLINE_MS } from './wait.js';

export function socketOf({ runtimeDir }) {
  const dir = join(runtimeDir, 'forku');
  return join(
    dir,
    readdirSync(dir).find((name) => name.endsWith('.sock')),
  );
}

/** A connection that closes when `t` ends. */
export function connect(t, monitor) {
  const connection = new Connection(socketOf(monitor));
  t.teardown(() => connection.socket.close());
  return connection;
}

/** One call, on a connection of its own. Rejects with the monitor's failure. */
export async function call(monitor, request, result) {
  const connection = new Connection(socketOf(monitor));
  try {
    return await connection.call(request, result, { signal: AbortSignal.timeout(DEADLINE_MS) });
  } finally {
    connection.socket.close();
  }
}

/** Blocks for the next reply, and returns it or the error that it stands for. */
export function nextReply(connection) {
  if (!pollFd(connection.socket.number, C.POLLIN, DEADLINE_MS)) throw new Error('no reply came');
  try {
    return connection.receive().reply;
  } catch (error) {
    return error;
  }
}

/** The same, after sending any bytes and descriptors. */
export function exchange(connection, bytes, fds) {
  sendPacket(connection.socket.number, bytes, fds);
  return nextReply(connection);
}

let captures = 0;

/** Resolves to the snapshot's summary, which also serves to name it in other calls. */
export async function captureCall(monitor, pid, options) {
  const capture = { pid, name: `call${++captures}`, ...options };
  return (await call(monitor, { capture }, 'captured')).captured;
}

export const restoreCall = (monitor, { pid, name }, foster, options) =>
  call(monitor, { restore: { snapshot: { pid, name }, foster, options } }, 'done');

export const removeCall = (monitor, { pid, name }) =>
  call(monitor, { remove: { pid, name } }, 'done');

/** The bytes in use, as df shows them. */
export async function usedBytes({ mount }) {
  const { blocks, bfree, bsize } = await statfs(mount);
  return (blocks - bfree) * bsize;
}
