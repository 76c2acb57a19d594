import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { INSTALLATION } from '../installation.js';

/** Node's own options, and execu's. */
export interface CopyOptions extends Omit<SpawnOptions, 'shell' | 'argv0'> {
  memory?: 'share' | 'copy';
  inheritFds?: number[];
  fosterFds?: boolean;
  asCaptured?: boolean;
  samePid?: boolean;
  otherCredentials?: boolean;
  pidfile?: string;
}

/**
 * Starts a copy of the snapshot or image at `path`. As with a shell's command, a restore that is
 * refused shows in the child: it exits with 125, and the reason is on its stderr.
 */
export function spawnCopy(
  path: string,
  args: readonly string[] = [],
  options: CopyOptions = {},
): ChildProcess {
  const {
    memory,
    inheritFds = [],
    fosterFds,
    asCaptured,
    samePid,
    otherCredentials,
    pidfile,
    ...rest
  } = options;
  const flags = [
    memory && `--memory=${memory}`,
    ...inheritFds.map((fd) => `--inherit-fd=${fd}`),
    fosterFds && '--foster-fds',
    asCaptured && '--as-captured',
    samePid && '--same-pid',
    otherCredentials && '--other-credentials',
    pidfile && `--pidfile=${pidfile}`,
  ].filter((flag): flag is string => Boolean(flag));
  return spawn(INSTALLATION.execu, [...flags, '--', path, ...args], rest);
}
