// The memory tests again, on an addon and a pager built with ASan and UBSan.
import { mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT, procFile, run, source, tempDir, until } from './support/index.js';
import { copyInto, mustRun, runSlow } from './support/package.js';

const TESTS = ['test/memory.test.js', 'test/copies.test.js'];

// Next to ASan, gcc's UBSan ignores log_path. So it traps, and ASan reports the trap.
const FLAGS = '-O1 -g1 -fsanitize=address,undefined -fsanitize-undefined-trap-on-error';

// Node itself leaks by design.
const optionsFor = (reports) => `log_path=${reports}/report:handle_sigill=1:detect_leaks=0`;

const reportsIn = (directory) =>
  readdirSync(directory).map((name) => readFileSync(join(directory, name), 'utf8'));

function link(directory, paths) {
  for (const path of paths) symlinkSync(join(ROOT, path), join(directory, path));
}

async function buildSanitized(t) {
  const parts = ['package.json', 'binding.gyp', 'native', 'scripts', 'dist', 'bin/forku'];
  const cwd = copyInto(tempDir(t), parts);
  link(cwd, ['node_modules']);
  const env = { CFLAGS: FLAGS, CXXFLAGS: FLAGS, LDFLAGS: FLAGS, WERROR: '' };
  await Promise.all([
    mustRun(['make', '-f', 'native/Makefile'], { cwd, env }),
    mustRun(['scripts/build-addon.sh'], { cwd, env }),
  ]);
  return cwd;
}

/** A checkout whose forku command is the sanitized one. The tests and their targets stay plain. */
async function checkoutUsing(t, product, reports) {
  const checkout = copyInto(tempDir(t), ['test', 'package.json', 'scripts/run-tests.js']);
  mkdirSync(join(checkout, 'bin'));
  link(checkout, ['node_modules', 'dist', 'bin/execu']);
  const runtime = (await mustRun(['cc', '-print-file-name=libasan.so'])).trim();
  const variables = `LD_PRELOAD='${runtime}' ASAN_OPTIONS='${optionsFor(reports)}'`;
  const script = `#!/bin/sh\n${variables} exec node '${product}/bin/forku' "$@"\n`;
  writeFileSync(join(checkout, 'bin/forku'), script, { mode: 0o755 });
  return checkout;
}

t.test('an error leaves a report, though stderr is closed', async (t) => {
  const canary = join(tempDir(t), 'canary');
  await mustRun(['cc', ...FLAGS.split(' '), '-o', canary, source('sanitizer_canary.c')]);
  for (const [error, report] of [
    ['overflow', /: ILL /],
    ['use-after-free', /heap-use-after-free/],
  ]) {
    const reports = tempDir(t);
    await run(t, [canary, error], { env: { ASAN_OPTIONS: optionsFor(reports) } });
    t.match(reportsIn(reports), [report], error);
  }
});

t.test('the memory tests pass, and leave no report', async (t) => {
  const product = await buildSanitized(t);
  const pager = join(product, 'out/native/forku-pager');
  for (const part of [pager, join(product, 'build/Release/forku.node')]) {
    t.ok(readFileSync(part).includes('__asan_report_load'), `${part} is instrumented`);
  }

  const reports = tempDir(t);
  const cwd = await checkoutUsing(t, product, reports);
  const { status, stdout } = await runSlow(['node', 'scripts/run-tests.js', ...TESTS], { cwd });
  t.equal(status, 0, 'the tests pass', { output: stdout });
  const isPager = (name) => /^\d+$/.test(name) && procFile(name, 'cmdline').startsWith(pager);
  await until('the pagers to end', () => !readdirSync('/proc').some(isPager));
  t.strictSame(reportsIn(reports), []);
});
