import { spawn, type ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import { text } from 'node:stream/consumers';
import { within } from './deadline.js';

export type Argv = readonly [string, ...string[]];

/** Resolves, and never rejects, with how the process ended. */
export function ending(child: ChildProcess): Promise<string> {
  return new Promise((resolve) => {
    child.once('error', (error) => resolve(error.message));
    child.once('exit', (status, signal) => resolve(signal ?? `status ${String(status)}`));
  });
}

export const SUCCESS = 'status 0';

export function isRunning(child: ChildProcess): boolean {
  return child.pid !== undefined && child.exitCode === null && child.signalCode === null;
}

/** Kills a child that was spawned detached, with its process group. */
export function killGroup(child: ChildProcess): void {
  if (child.pid !== undefined && isRunning(child)) process.kill(-child.pid, 'SIGKILL');
}

/** The end of a log, on one line. */
export function lastWords(log: string): string {
  return log.trim().split('\n').slice(-4).join(' | ');
}

/** Runs a command to its end and returns its stdout. Any status but 0 is an error. */
export async function run(argv: Argv, label = basename(argv[0])): Promise<string> {
  const child = spawn(argv[0], argv.slice(1), {
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  try {
    const finished = Promise.all([ending(child), text(child.stdout), text(child.stderr)]);
    const [end, stdout, stderr] = await within(finished, label);
    if (end !== SUCCESS) throw new Error(`${label} ended with ${end}: ${lastWords(stderr)}`);
    return stdout;
  } finally {
    killGroup(child);
  }
}
