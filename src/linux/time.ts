import { STRUCT, SYS } from '../generated/abi.js';
import { syscall } from './native.js';
import { pack, unpack } from './struct.js';

export const SECOND = 1_000_000_000n;
export const MILLISECOND = 1_000_000n;
export const MICROSECOND = 1000n;

export function toTimespec(nanos: bigint): Buffer {
  return pack(STRUCT.timespec, { tv_sec: nanos / SECOND, tv_nsec: nanos % SECOND });
}

export function fromTimespec(bytes: Uint8Array): bigint {
  const { tv_sec, tv_nsec } = unpack(STRUCT.timespec, bytes);
  return tv_sec * SECOND + tv_nsec;
}

export interface TimerSetting {
  remaining: bigint;
  interval: bigint;
}

/** A struct itimerspec; with `unit` MICROSECOND, a struct itimerval, which has the same shape. */
export function packTimer({ remaining, interval }: TimerSetting, unit = 1n): Buffer {
  const half = (nanos: bigint): Buffer =>
    pack(STRUCT.timespec, { tv_sec: nanos / SECOND, tv_nsec: (nanos % SECOND) / unit });
  return Buffer.concat([half(interval), half(remaining)]);
}

export function unpackTimer(bytes: Uint8Array, unit = 1n): TimerSetting {
  const half = (offset: number): bigint => {
    const { tv_sec, tv_nsec } = unpack(STRUCT.timespec, bytes.subarray(offset));
    return tv_sec * SECOND + tv_nsec * unit;
  };
  return { interval: half(0), remaining: half(STRUCT.timespec.size) };
}

export function readClock(clock: number): bigint {
  const time = pack(STRUCT.timespec);
  syscall('cannot read a clock', SYS.clock_gettime, clock, time);
  return fromTimespec(time);
}

/** Blocks this thread. */
export function sleep(millis: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis);
}
