import { spawn, spawnSync } from 'node:child_process';
import { ending, SUCCESS } from './command.js';

const MARKER = 'FORKU_BENCH_ISOLATED';

/** The shell stays as PID 1 to reap orphans. CRIU caches its kernel probes in /run. */
const INIT = 'mount -t tmpfs -o mode=755 bench /run && "$@"; exit $?';
const ENTER = [
  ...['--pdeathsig', 'KILL'],
  ...['unshare', '--pid', '--mount', '--mount-proc', '--fork', '--kill-child'],
  ...['sh', '-c', INIT, 'sh'],
];

export const isIsolated = process.env[MARKER] === '1';

/** A tmpfs either way. */
export const SCRATCH_ROOT = isIsolated ? '/run' : '/dev/shm';

export function canIsolate(): boolean {
  return spawnSync('setpriv', [...ENTER, 'true'], { stdio: 'ignore' }).status === 0;
}

/**
 * Runs this same command again in new PID and mount namespaces, and returns its exit status.
 * CRIU finds its PIDs free there, every contender runs in the same surroundings, and however this
 * process ends, the kernel removes every process, mount and scratch file of the run.
 */
export async function rerunIsolated(): Promise<number> {
  const self = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const env = { ...process.env, [MARKER]: '1', XDG_RUNTIME_DIR: SCRATCH_ROOT };
  const child = spawn('setpriv', [...ENTER, ...self], { stdio: 'inherit', env });
  return (await ending(child)) === SUCCESS ? 0 : 1;
}
