export type Unit = 'ms' | 'MiB' | 'req/s';

export interface Measured {
  status: 'measured';
  median: number;
  p99: number;
  samples: number[];
}

export interface Unmeasured {
  status: 'skipped' | 'failed';
  reason: string;
}

export type Outcome = Measured | Unmeasured;

/** One cell of a section's table. */
export type Figure = { row: string; column: string; unit: Unit } & Outcome;

/** Thrown when something cannot be measured here. It is noted, and is not a failure. */
export class Skip extends Error {}

/** The p99 is by nearest rank, so below 100 samples it is the largest one. */
export function summarize(samples: number[]): Measured {
  const sorted = [...samples].sort((left, right) => left - right);
  const at = (index: number): number => sorted[index] ?? NaN;
  const middle = (sorted.length - 1) / 2;
  const median = (at(Math.floor(middle)) + at(Math.ceil(middle))) / 2;
  return { status: 'measured', median, p99: at(Math.ceil(sorted.length * 0.99) - 1), samples };
}

export function unmeasured(error: unknown): Unmeasured {
  const reason = error instanceof Error ? error.message : String(error);
  return { status: error instanceof Skip ? 'skipped' : 'failed', reason };
}

/** Three significant digits, or the whole number when it has more. */
export function formatNumber(value: number): string {
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return value.toLocaleString('en-US', digits);
}

export const distinct = <T>(values: T[]): T[] => [...new Set(values)];
