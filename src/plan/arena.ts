// Where a plan is mapped. Its first pages stay behind in the copy, and capture leaves them out.
import { ForkuError } from '../errors.js';
import { C, STRUCT } from '../generated/abi.js';
import type { Memory } from '../linux/memory.js';
import { slice, type Range } from '../linux/ranges.js';
import { PARASITE } from './parasite.js';

// Far from where the kernel and the usual runtimes put anything.
const FIRST = 0x2f0f_0c00_0000n;
const STRIDE = 1n << 40n;
const LAST = 0x7000_0000_0000n;
export const ARENA_SIZE = 1n << 32n;

/** An address with ARENA_SIZE free bytes in each of these address spaces. */
export function chooseArena(...spaces: readonly (readonly Range[])[]): bigint {
  for (let start = FIRST; start < LAST; start += STRIDE) {
    const arena = { start, end: start + ARENA_SIZE };
    if (spaces.every((mappings) => slice(mappings, arena).length === 0)) return start;
  }
  throw new ForkuError('UNSUPPORTED', 'the address space has no room for the restore code');
}

export function isPlan(address: bigint, memory: Memory): boolean {
  return (address - FIRST) % STRIDE === 0n && memory.readWord(address) === PARASITE.magic;
}

/** What an earlier restore has left among `mappings`. */
export function findResidue(mappings: readonly Range[], memory: Memory): Range[] {
  return mappings.flatMap(({ start }) => {
    if (start >= LAST || !isPlan(start, memory)) return [];
    const field = C.PLAN_CODE_SIZE + STRUCT.plan_header.fields.transient.offset;
    return [{ start, end: memory.readWord(start + BigInt(field)) ?? start }];
  });
}
