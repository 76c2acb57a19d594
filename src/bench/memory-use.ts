import { readFileSync } from 'node:fs';

function readMiB(path: string, field: string): number {
  const kib = new RegExp(`^${field}:\\s+(\\d+) kB$`, 'm').exec(readFileSync(path, 'utf8'))?.[1];
  if (kib === undefined) throw new Error(`${path} has no ${field}`);
  return Number(kib) / 1024;
}

export const MIB = 1024 * 1024;

export const pssMiB = (pid: number): number => readMiB(`/proc/${pid}/smaps_rollup`, 'Pss');
export const rssMiB = (pid: number): number => readMiB(`/proc/${pid}/smaps_rollup`, 'Rss');
export const availableMiB = (): number => readMiB('/proc/meminfo', 'MemAvailable');
