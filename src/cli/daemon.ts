// forku monitor --daemon: the same command again, detached, with its log in a file.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { ForkuError, type ErrorData } from '../errors.js';
import { C } from '../generated/abi.js';
import { Fd } from '../linux/fd.js';
import { runtimeFile } from '../rpc/places.js';
import { say } from './output.js';

/** Marks the detached process. */
export const DAEMON_VARIABLE = 'FORKU_DAEMON';

export type DaemonReport = { directory: string } | { error: ErrorData };

/** Resolves once the monitor serves. */
export async function startDaemon(directory: string): Promise<void> {
  const logPath = runtimeFile(resolve(directory), 'log');
  using log = Fd.open(logPath, C.O_WRONLY | C.O_CREAT | C.O_APPEND, 0o600);
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    stdio: ['ignore', 'ignore', log.number, 'ipc'],
    env: { ...process.env, [DAEMON_VARIABLE]: '1' },
  });
  const [report] = (await Promise.race([once(child, 'message'), once(child, 'disconnect')])) as [
    DaemonReport?,
  ];
  if (child.connected) child.disconnect();
  child.unref();
  if (!report) throw new ForkuError('SYSTEM', `the monitor ended; see ${logPath}`);
  if ('error' in report) throw ForkuError.fromData(report.error);
  say(`monitor ${child.pid} is serving ${report.directory}; its log is ${logPath}`);
}
