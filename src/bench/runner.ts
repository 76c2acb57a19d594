import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Bench, type Case, type Section, type Settings } from './bench.js';
import { interruption } from './deadline.js';
import { unmeasured, type Figure, type Unmeasured } from './figures.js';
import { SCRATCH_ROOT } from './isolation.js';
import { Scope } from './scope.js';
import { judge, type Verdict } from './targets.js';

export interface SectionResult {
  name: string;
  title: string;
  failed: boolean;
  figures: Figure[];
  targets: Verdict[];
  /** What was skipped or failed, and why. */
  notes: Note[];
}

export interface Note extends Unmeasured {
  subject: string;
}

async function runCase(item: Case, settings: Settings, result: SectionResult): Promise<void> {
  const noteError = (error: unknown): void => {
    result.notes.push({ subject: item.name, ...unmeasured(error) });
  };
  const scope = new Scope();
  const scratch = mkdtempSync(join(SCRATCH_ROOT, 'forku-bench-'));
  scope.defer(() => rmSync(scratch, { recursive: true, force: true }));
  const bench = new Bench(settings, scope, scratch);
  await item.measure(bench).catch(noteError);
  await scope.close().catch(noteError);

  result.figures.push(...bench.figures);
  result.targets.push(...item.targets.map((target) => judge(target, bench.figures)));
  for (const figure of bench.figures) {
    if (figure.status === 'measured') continue;
    const { row, column, status, reason } = figure;
    result.notes.push({ subject: `${row} / ${column}`, status, reason });
  }
}

export async function runSection(section: Section, settings: Settings): Promise<SectionResult> {
  const { name, title } = section;
  const result: SectionResult = { name, title, failed: false, figures: [], targets: [], notes: [] };
  for (const item of section.cases) {
    console.error(`measuring ${name}/${item.name}`);
    await runCase(item, settings, result);
    interruption.signal.throwIfAborted();
  }
  return { ...result, failed: result.notes.some((note) => note.status === 'failed') };
}
