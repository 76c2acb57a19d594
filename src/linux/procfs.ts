// Reads /proc. Text is latin1, one character a byte, so that any file name survives.
import { readdirSync, readlinkSync } from 'node:fs';
import { attempt } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { Fd } from './fd.js';
import { syscall } from './native.js';

/** The first process of a PID namespace. */
export const INIT_PID = 1;

let buffer = Buffer.allocUnsafeSlow(64 * 1024);

export function readProc(path: string): string {
  using file = Fd.open(path, C.O_RDONLY);
  for (let used = 0; ;) {
    if (used === buffer.length) buffer = Buffer.concat([buffer], used * 2);
    const rest = buffer.subarray(used);
    const got = syscall(`cannot read ${path}`, SYS.read, file.number, rest, rest.length);
    if (got === 0) return buffer.toString('latin1', 0, used);
    used += got;
  }
}

/** For a file that goes with its process or thread, or that this kernel may lack. */
export function tryReadProc(path: string): string | undefined {
  return attempt(() => readProc(path));
}

export function readLink(path: string): string {
  return readlinkSync(path, 'latin1');
}

export function toBytes(latin1: string): Buffer {
  return Buffer.from(latin1, 'latin1');
}

export function fromBytes(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('latin1');
}

/** The numbered entries of a directory, in order. */
export function listNumbers(directory: string): number[] {
  return readdirSync(directory)
    .map(Number)
    .filter(Number.isInteger)
    .sort((a, b) => a - b);
}

/** The words of a file such as cmdline, each of which ends with a NUL. */
export function readWords(path: string): Buffer[] {
  const text = readProc(path);
  return text === '' ? [] : text.replace(/\0$/, '').split('\0').map(toBytes);
}

/** A file of `Name: value` lines, such as status or fdinfo. */
export class Fields {
  constructor(readonly text: string) {}

  static read(path: string): Fields {
    return new Fields(readProc(path));
  }

  get(name: string): string | undefined {
    const key = `${name}:`;
    const start = this.text.startsWith(key) ? 0 : this.text.indexOf(`\n${key}`) + 1 || -1;
    if (start < 0) return undefined;
    const end = this.text.indexOf('\n', start);
    return this.text.slice(start + key.length, end < 0 ? undefined : end).trim();
  }

  /** 0 if the field is absent. */
  number(name: string, radix = 10): number {
    return parseInt(this.get(name) ?? '0', radix);
  }

  numbers(name: string): number[] {
    return (this.get(name)?.match(/\d+/g) ?? []).map(Number);
  }

  mask(name: string): bigint {
    return BigInt(`0x${this.get(name) ?? '0'}`);
  }

  /** The rest of each line that starts with `prefix`. */
  lines(prefix: string): string[] {
    return this.text
      .split('\n')
      .filter((line) => line.startsWith(prefix))
      .map((line) => line.slice(prefix.length));
  }
}

/** Positions in /proc/PID/stat, counted as proc(5) does. */
const STAT_FIELDS = {
  state: 3,
  group: 5,
  terminal: 7,
  foreground: 8,
  flags: 9,
  startCode: 26,
  endCode: 27,
  startStack: 28,
  processor: 39,
  startData: 45,
  endData: 46,
  startBrk: 47,
  argStart: 48,
  argEnd: 49,
  envStart: 50,
  envEnd: 51,
};

export type Stat = Record<keyof typeof STAT_FIELDS, string>;

export function parseStat(text: string): Stat {
  // The name before it may hold anything, parentheses included.
  const words = text.slice(text.lastIndexOf(')') + 2).split(' ');
  const entries = Object.entries(STAT_FIELDS).map(([name, position]) => [
    name,
    words[position - STAT_FIELDS.state] ?? '0',
  ]);
  return Object.fromEntries(entries) as Stat;
}

export function hasCapability(status: Fields, capability: number): boolean {
  return ((status.mask('CapEff') >> BigInt(capability)) & 1n) === 1n;
}

/** The call that a thread is blocked in. */
export function blockedCall(task: string): { number: number; args: bigint[] } | undefined {
  const [number, ...args] = (tryReadProc(`${task}/syscall`) ?? 'running').trim().split(' ');
  return args.length > 2 ? { number: Number(number), args: args.map(BigInt) } : undefined;
}
