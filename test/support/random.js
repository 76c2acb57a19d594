import { createHash } from 'node:crypto';
import fc from 'fast-check';

/** The seed of the random tests. FORKU_TEST_SEED tries another. */
export const SEED = Number(process.env.FORKU_TEST_SEED ?? 1);

/** Asserts that `predicate` is true of values drawn from fast-check's `arbitraries`. */
export function holdsFor(t, arbitraries, predicate, numRuns = 500) {
  const outcome = fc.check(fc.property(...arbitraries, predicate), { seed: SEED, numRuns });
  t.equal(fc.defaultReportMessage(outcome), undefined, `holds in ${numRuns} cases`);
}

/** Returns `below(n)`, which gives whole numbers under n in an order that only `seed` decides. */
export function seeded(...seed) {
  let draws = 0;
  return (bound) =>
    createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32LE() % bound;
}
