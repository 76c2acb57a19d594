// Names for numbers, for people to read.
import { constants } from 'node:os';
import { C, SYS } from '../generated/abi.js';

const FIRST_REALTIME_SIGNAL = 34;

/** The first of `names` that has this value. */
export function nameOf(value: number, names: readonly (keyof typeof C)[]): string {
  return names.find((name) => C[name] === value) ?? String(value);
}

/** Those of `names` whose bits are all set in `value`. */
export function flagNames(value: number, names: readonly (keyof typeof C)[]): string[] {
  return names.filter((name) => (value & C[name]) >>> 0 === C[name] >>> 0);
}

export function signalName(signal: number): string {
  if (signal >= FIRST_REALTIME_SIGNAL) return `SIGRTMIN+${signal - FIRST_REALTIME_SIGNAL}`;
  const known = Object.entries(constants.signals).find(([, number]) => number === signal);
  return known?.[0] ?? `SIG${signal}`;
}

export function syscallName(number: number): string {
  return Object.entries(SYS).find(([, value]) => value === number)?.[0] ?? `syscall ${number}`;
}

/** MAJOR:MINOR, for a device number as stat gives it. */
export function deviceName(device: bigint): string {
  return `${(device >> 8n) & 0xfffn}:${(device & 0xffn) | ((device >> 12n) & 0xfff00n)}`;
}

export function hex(value: bigint): string {
  return `0x${value.toString(16)}`;
}

const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const escape = (character: string): string => {
  const code = character.charCodeAt(0);
  return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
};

/** Text from a target, made safe for a terminal. Bytes that are not UTF-8 are escaped as well. */
export function printable(text: Uint8Array | string): string {
  if (typeof text === 'string') return text.replace(UNSAFE, escape);
  const bytes = Buffer.from(text);
  const decoded = bytes.toString();
  if (bytes.equals(Buffer.from(decoded))) return printable(decoded);
  return bytes.toString('latin1').replace(/[^ -~]/g, escape);
}

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

export function formatSize(bytes: number | bigint): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Number(bytes) || 1) / 10));
  return `${Number((Number(bytes) / 1024 ** power).toFixed(1))} ${UNITS[power]}`;
}
