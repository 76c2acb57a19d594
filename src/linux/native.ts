// The one module that loads the addon.
import { createRequire } from 'node:module';
import { systemError } from '../errors.js';
import { INSTALLATION } from '../installation.js';

/** A typed array stands for the address of its bytes. */
export type Word = number | bigint | Uint8Array | BigUint64Array | null;

interface Addon {
  /** The result, or a negative errno. Arguments past the sixth are only kept alive. */
  syscall(number: number, ...args: Word[]): number;
  /** The same on another thread. The result waits for it; keep its buffers alive until then. */
  startSyscall(number: number, ...args: Word[]): () => number;
  addressOf(bytes: Uint8Array): bigint;
  /** A wait status, or a negative errno: ETIMEDOUT after `micros`. */
  waitFor(tid: number, micros: number): number;
  trimHeap(): void;
  cpuid(leaf: number, subleaf: number): Uint32Array;
  /** Calls back while `fd` is readable, until the returned function is called. */
  watch(fd: number, readable: () => void): () => void;
  /**
   * Takes triples of start, end and keep-zeros, and copies in the background. The result waits for
   * that, or cancels it, and gives the pairs that were stored, or a negative errno.
   */
  startDrain(
    pid: number,
    memory: number,
    file: number,
    ranges: BigUint64Array,
  ): (cancel?: boolean) => BigUint64Array | number;
}

export const native = createRequire(import.meta.url)(INSTALLATION.addon) as Addon;

/** A system call that may fail: the result, or a negative errno. */
export const trySyscall = native.syscall.bind(native);

/** A system call that must succeed; `what` starts the message if it does not. */
export function syscall(what: string, number: number, ...args: Word[]): number {
  const result = native.syscall(number, ...args);
  if (result < 0) throw systemError(what, -result);
  return result;
}
