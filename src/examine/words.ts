// Small values, in words.
import { nameOf, signalName } from '../linux/names.js';
import { SECOND } from '../linux/time.js';

export function signalsIn(mask: bigint): string[] {
  const signals = Array.from({ length: 64 }, (_, index) => index + 1);
  return signals.filter((signal) => (mask >> BigInt(signal - 1)) & 1n).map(signalName);
}

/** Exact, unlike a floating-point number. */
export function seconds(nanos: bigint): string {
  return `${nanos / SECOND}.${String(nanos % SECOND).padStart(9, '0')}`.replace(/\.?0+$/, '');
}

export function clockName(clock: number): string {
  if (clock < 0) return 'a CPU-time clock';
  return nameOf(clock, [
    ...(['CLOCK_REALTIME', 'CLOCK_MONOTONIC', 'CLOCK_BOOTTIME', 'CLOCK_TAI'] as const),
    ...(['CLOCK_PROCESS_CPUTIME_ID', 'CLOCK_THREAD_CPUTIME_ID'] as const),
    ...(['CLOCK_REALTIME_ALARM', 'CLOCK_BOOTTIME_ALARM'] as const),
  ]);
}
