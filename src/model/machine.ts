// This machine, as far as a snapshot depends on it.
import { release } from 'node:os';
import type { Machine } from '../generated/proto.js';
import { isKernelArea, readMaps, type Area } from '../linux/maps.js';
import { Memory } from '../linux/memory.js';
import { readProc } from '../linux/procfs.js';
import { xsaveComponents } from '../linux/x86-64.js';

/** The vDSO and its data pages. Every process on this kernel has them in the same arrangement. */
export const KERNEL_AREAS: readonly Area[] = readMaps('self').filter(isKernelArea);

export const OWN_VDSO = KERNEL_AREAS.find((area) => area.path === '[vdso]');

function readVdso(): Uint8Array {
  if (!OWN_VDSO) return new Uint8Array();
  using memory = new Memory(process.pid);
  return new Uint8Array(memory.read(OWN_VDSO.start, Number(OWN_VDSO.end - OWN_VDSO.start)));
}

let machine: Machine | undefined;

export function thisMachine(): Machine {
  return (machine ??= {
    kernel: release(),
    cpuFeatures: /^flags\s*: (.*)$/m.exec(readProc('/proc/cpuinfo'))?.[1]?.split(' ') ?? [],
    vdso: readVdso(),
    xsaveOffsets: xsaveComponents().map(({ offset }) => offset),
  });
}
