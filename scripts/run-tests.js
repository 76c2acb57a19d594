// Runs the test files with tap, shows what failed, and ends with "N passed, N failed".
import { spawn } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { Parser } from 'tap-parser';

const JOBS = 2;
const TIMEOUT_SECONDS = 240;

const named = process.argv.slice(2);
const all = readdirSync('test', { recursive: true }).filter((name) => name.endsWith('.test.js'));
const queue = named.length > 0 ? named : all.sort().map((name) => `test/${name}`);
const totals = { passed: 0, failed: 0, skipped: 0 };

// A file is run by plain Node: tap's own runner would put its loaders into every process we start.
async function runFile(file) {
  const started = Date.now();
  const env = { ...process.env, TAP_TIMEOUT: String(TIMEOUT_SECONDS) };
  const child = spawn(process.execPath, [file], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const parser = new Parser();
  const counts = { passed: 0, failed: 0, skipped: 0 };
  const details = [];
  parser.on('assert', ({ ok, skip }) => counts[skip ? 'skipped' : ok ? 'passed' : 'failed']++);
  parser.on('result', ({ ok, skip, fullname, diag }) => {
    if (skip) details.push(`  skipped: ${fullname} (${skip})`);
    if (ok) return;
    const { at, stack, diff, ...rest } = diag ?? {};
    delete rest.source;
    details.push(`  FAILED: ${fullname} (${at?.fileName}:${at?.lineNumber})`);
    details.push(
      diff ?? '',
      JSON.stringify(rest, null, 1).slice(0, 2000),
      diff ? '' : (stack ?? ''),
    );
  });
  child.stdout.pipe(parser);
  const status = await new Promise((resolve) => child.on('close', resolve));
  if (counts.failed === 0 && (status !== 0 || counts.passed + counts.skipped === 0))
    counts.failed++;
  for (const key of Object.keys(totals)) totals[key] += counts[key];
  const seconds = ((Date.now() - started) / 1000).toFixed(1);
  console.log(
    `${counts.failed ? 'FAIL' : 'ok  '} ${file}: ${counts.passed} passed in ${seconds} s`,
  );
  for (const line of details.filter(Boolean)) console.log(line);
}

await Promise.all(
  Array.from({ length: JOBS }, async () => {
    while (queue.length > 0) await runFile(queue.shift());
  }),
);
if (totals.skipped > 0) console.log(`${totals.skipped} skipped`);
console.log(`${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = totals.failed > 0 ? 1 : 0;
