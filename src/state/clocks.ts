// The monotonic clocks. They restart at a reboot, and a program must never see them go back.
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Clocks } from '../generated/proto.js';
import { tryReadProc } from '../linux/procfs.js';
import { cString } from '../linux/struct.js';
import { fromTimespec, readClock, SECOND } from '../linux/time.js';
import type { StateKind } from './kind.js';

const CLOCKS = { monotonic: C.CLOCK_MONOTONIC, boottime: C.CLOCK_BOOTTIME };
const NAMES = ['monotonic', 'boottime'] as const;

function readOffsets(pid: number | 'self'): Clocks {
  const text = tryReadProc(`/proc/${pid}/timens_offsets`) ?? '';
  const offset = (name: string): bigint => {
    const [, seconds = '0', nanos = '0'] = new RegExp(`${name} +(\\S+) +(\\d+)`).exec(text) ?? [];
    return BigInt(seconds) * SECOND + BigInt(nanos);
  };
  return { monotonic: offset('monotonic'), boottime: offset('boottime') };
}

const OWN_OFFSETS = readOffsets('self');

/** The offsets of a time namespace that carries on from `saved`; undefined if none is needed. */
export function offsetsFor(saved: Clocks, foster: number): string | undefined {
  if (NAMES.every((name) => saved[name] <= readClock(CLOCKS[name]) - OWN_OFFSETS[name])) {
    return undefined;
  }
  const present = readOffsets(foster);
  const needed = (name: keyof Clocks): bigint =>
    saved[name] - (readClock(CLOCKS[name]) - OWN_OFFSETS[name]);
  if (NAMES.every((name) => needed(name) <= present[name])) return undefined;
  const lines = NAMES.map((name) => {
    const offset = needed(name) > 0n ? needed(name) : 0n;
    return `${name} ${offset / SECOND} ${offset % SECOND}\n`;
  });
  return lines.join('');
}

export const clocks: StateKind = {
  examine(caller, { process }) {
    const read = (clock: number): bigint => {
      const { size } = STRUCT.timespec;
      return fromTimespec(
        caller.query('cannot read a clock', SYS.clock_gettime, size, (out) => [clock, out]),
      );
    };
    process.clocks = { monotonic: read(CLOCKS.monotonic), boottime: read(CLOCKS.boottime) };
  },

  restore(restoration) {
    const { clear, options } = restoration;
    if (!options.clockOffsets) return;
    const failure = 'cannot move the monotonic clock forward';
    const [offsets, namespace] = [restoration.helper(), restoration.helper()];
    const text = Buffer.from(options.clockOffsets);
    clear.call(failure, SYS.unshare, [C.CLONE_NEWTIME]);
    clear.call(failure, SYS.open, [cString('/proc/self/timens_offsets'), C.O_WRONLY], {
      into: offsets,
    });
    clear.call(failure, SYS.write, [offsets, text, text.length]);
    const path = cString('/proc/self/ns/time_for_children');
    clear.call(failure, SYS.open, [path, C.O_RDONLY], { into: namespace });
    clear.call(failure, SYS.setns, [namespace, C.CLONE_NEWTIME]);
  },
};
