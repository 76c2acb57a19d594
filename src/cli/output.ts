// What commands print: data on stdout, messages on stderr.

export function say(message: string): void {
  if (message) process.stderr.write(`forku: ${message}\n`);
}

/** A bigint that a JSON reader might round becomes a decimal string. */
export function printJson(value: unknown): void {
  const exact = (_key: string, item: unknown): unknown => {
    if (typeof item !== 'bigint') return item;
    return Number.isSafeInteger(Number(item)) ? Number(item) : String(item);
  };
  process.stdout.write(`${JSON.stringify(value, exact, 2)}\n`);
}

export type Cell = string | number | bigint;

/** Columns, each as wide as its widest cell. */
export function formatTable(rows: readonly (readonly Cell[])[], indent = ''): string {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach(
      (cell, column) => (widths[column] = Math.max(widths[column] ?? 0, String(cell).length)),
    );
  }
  const format = (row: readonly Cell[]): string =>
    row.map((cell, column) => String(cell).padEnd(widths[column] ?? 0)).join('  ');
  return rows.map((row) => `${indent}${format(row).trimEnd()}\n`).join('');
}
