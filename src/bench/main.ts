import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { criuObstacle, type Settings } from './bench.js';
import { OUTPUT } from './build.js';
import { drawChart } from './chart.js';
import { interruption } from './deadline.js';
import { canIsolate, isIsolated, rerunIsolated } from './isolation.js';
import { describeMachine } from './machine.js';
import { parseOptions, type Options } from './options.js';
import { runSection, type SectionResult } from './runner.js';
import { SECTIONS } from './sections/index.js';
import { restore } from './sections/restore.js';
import { select } from './selection.js';
import { sectionReport, targetReport } from './tables.js';

function save(path: string, contents: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents);
  console.error(`wrote ${path}`);
}

async function benchmark({ only, without = [], runs, chart }: Options): Promise<number> {
  const criu = process.env['CRIU'] === '' ? undefined : process.env['CRIU'];
  const settings: Settings = { runs, without, criu };
  const machine = describeMachine(criu);
  console.log(`${machine}\n`);

  const sections: SectionResult[] = [];
  for (const section of only ? select(SECTIONS, only) : SECTIONS) {
    const result = await runSection(section, settings);
    console.log(sectionReport(result));
    sections.push(result);
  }
  console.log(targetReport(sections));
  const obstacle = criuObstacle(settings);
  if (obstacle !== undefined) console.log(`Note: ${obstacle}.`);
  const failed = sections.filter((section) => section.failed).map((section) => section.name);
  if (failed.length > 0) console.log(`FAILED: ${failed.join(', ')}`);

  const results = { date: new Date().toISOString(), machine, sections };
  save(relative('.', join(OUTPUT, 'results.json')), `${JSON.stringify(results, null, 2)}\n`);
  if (chart !== undefined) {
    const figures = sections.find((section) => section.name === restore.name)?.figures ?? [];
    save(chart, drawChart(restore.title, figures));
  }
  return failed.length > 0 ? 1 : 0;
}

async function main(): Promise<number> {
  const options = parseOptions();
  if (!isIsolated && canIsolate()) return rerunIsolated();
  const interrupt = (): void => interruption.abort(new Error('interrupted'));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, interrupt);
  process.stdout.on('error', interrupt);
  process.stderr.on('error', interrupt);
  return benchmark(options);
}

process.exitCode = await main().catch((error: unknown) => {
  console.error(`bench: ${error instanceof Error ? error.message : String(error)}`);
  return 1;
});
