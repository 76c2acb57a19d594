import { distinct, formatNumber, type Figure } from './figures.js';
import type { Note, SectionResult } from './runner.js';

/** A Markdown table that also reads well on a terminal. All columns but the first align right. */
function table(header: string[], rows: string[][]): string {
  const widths = header.map((title, index) =>
    Math.max(title.length, ...rows.map((row) => row[index]?.length ?? 0)),
  );
  const line = (cells: string[]): string => {
    const padded = widths.map((width, index) => {
      const cell = cells[index] ?? '';
      return index === 0 ? cell.padEnd(width) : cell.padStart(width);
    });
    return `| ${padded.join(' | ')} |`;
  };
  const rule = widths.map((width, index) => '-'.repeat(width - 1) + (index === 0 ? '-' : ':'));
  return [header, rule, ...rows].map(line).join('\n');
}

function cell(figure: Figure | undefined): string {
  if (figure?.status === 'failed') return 'FAILED';
  if (figure?.status !== 'measured') return '-';
  const median = `${formatNumber(figure.median)} ${figure.unit}`;
  return figure.samples.length > 1 ? `${median} (${formatNumber(figure.p99)})` : median;
}

function figureTable(figures: Figure[]): string {
  const columns = distinct(figures.map((figure) => figure.column));
  const rows = distinct(figures.map((figure) => figure.row)).map((row) => {
    const own = figures.filter((figure) => figure.row === row);
    const counts = own.map((figure) => (figure.status === 'measured' ? figure.samples.length : 0));
    const cells = columns.map((column) => cell(own.find((figure) => figure.column === column)));
    return [row, ...cells, String(Math.max(...counts))];
  });
  return table(['median (p99)', ...columns, 'samples'], rows);
}

/** One line for each distinct reason. */
function noteLines(notes: Note[]): string[] {
  return distinct(notes.map((note) => note.reason)).map((reason) => {
    const own = notes.filter((note) => note.reason === reason);
    const heading = own.some((note) => note.status === 'failed') ? 'FAILED' : 'Skipped';
    return `- ${heading}: ${reason} [${own.map((note) => note.subject).join('; ')}]`;
  });
}

export function sectionReport({ name, title, failed, figures, notes }: SectionResult): string {
  const parts = [
    `## ${name}: ${title}${failed ? ' (FAILED)' : ''}`,
    figures.length > 0 ? figureTable(figures) : '',
    noteLines(notes).join('\n'),
  ];
  return `${parts.filter((part) => part !== '').join('\n\n')}\n`;
}

export function targetReport(results: SectionResult[]): string {
  const rows = results.flatMap(({ name, targets }) =>
    targets.map(({ label, value, bound, limit, unit, status }) => [
      `${name}: ${label}`,
      value === null ? '-' : `${Number(value.toPrecision(4))} ${unit}`,
      `${bound} ${limit} ${unit}`.trim(),
      status,
    ]),
  );
  return `## Targets\n\n${table(['medians of this run', 'measured', 'target', 'result'], rows)}\n`;
}
