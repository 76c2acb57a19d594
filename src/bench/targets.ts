import type { Figure } from './figures.js';

type Cell = readonly [row: string, column: string];

/** A bound on the median of one figure, or on the ratio of two medians of the same run. */
export interface Target {
  label: string;
  of: Cell;
  over?: Cell;
  bound: 'at least' | 'at most';
  limit: number;
}

export interface Verdict {
  label: string;
  bound: Target['bound'];
  limit: number;
  unit: string;
  value: number | null;
  status: 'met' | 'missed' | 'not measured';
}

/** forku is `limit` times faster than `rival` in this row. */
export function fasterThan(rival: string, row: string, limit: number): Target {
  const label = `${row}: ${rival} / forku`;
  return { label, of: [row, rival], over: [row, 'forku'], bound: 'at least', limit };
}

/** One column is within `limit` times another in this row. */
export function withinFactor(row: string, column: string, base: string, limit: number): Target {
  const label = `${row}: ${column} / ${base}`;
  return { label, of: [row, column], over: [row, base], bound: 'at most', limit };
}

export function judge(target: Target, figures: Figure[]): Verdict {
  const find = ([row, column]: Cell): Figure | undefined =>
    figures.find((figure) => figure.row === row && figure.column === column);
  const median = (cell: Cell): number => {
    const figure = find(cell);
    return figure?.status === 'measured' ? figure.median : NaN;
  };
  const { label, bound, limit, of, over } = target;
  const value = median(of) / (over ? median(over) : 1);
  const verdict = { label, bound, limit, unit: over ? 'x' : (find(of)?.unit ?? '') };
  if (Number.isNaN(value)) return { ...verdict, value: null, status: 'not measured' };
  const met = bound === 'at least' ? value >= limit : value <= limit;
  return { ...verdict, value, status: met ? 'met' : 'missed' };
}
