// Extents as one flat array. Thousands of objects take tens of milliseconds to cross a thread.
import type { Extent } from '../generated/proto.js';

const WORDS = 4;

export function flatten(extents: readonly Extent[]): BigUint64Array {
  const words = new BigUint64Array(extents.length * WORDS);
  let at = 0;
  for (const { start, end, layer, offset } of extents) {
    words[at++] = start;
    words[at++] = end;
    words[at++] = BigInt(layer);
    words[at++] = offset;
  }
  return words;
}

export function unflatten(words: BigUint64Array): Extent[] {
  const word = (at: number): bigint => words[at] ?? 0n;
  const extents: Extent[] = [];
  for (let at = 0; at < words.length; at += WORDS) {
    extents.push({
      start: word(at),
      end: word(at + 1),
      layer: Number(word(at + 2)),
      offset: word(at + 3),
    });
  }
  return extents;
}
