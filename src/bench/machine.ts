import { spawnSync } from 'node:child_process';
import { availableParallelism, cpus, release, totalmem } from 'node:os';
import { MIB } from './memory-use.js';

function criuVersion(binary: string): string {
  const { error, stdout } = spawnSync(binary, ['--version'], { encoding: 'utf8' });
  const version = error ? undefined : /^Version: (\S+)/.exec(stdout)?.[1];
  if (version === undefined) throw new Error(`CRIU=${binary} is not a CRIU binary`);
  return version;
}

/** What the figures were measured on, in one line. */
export function describeMachine(criu: string | undefined): string {
  return [
    `${availableParallelism()} cores of ${cpus()[0]?.model ?? 'an unknown CPU'}`,
    `${Math.round(totalmem() / MIB / 1024)} GiB`,
    `Linux ${release()}`,
    `Node ${process.versions.node}`,
    ...(criu === undefined ? [] : [`CRIU ${criuVersion(criu)}`]),
  ].join(', ');
}
