// clients/python, against a real monitor.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  followsDiscoveryRules,
  IN_PID_NAMESPACE,
  lastLine,
  outputOf,
  pythonClient,
} from './support/clients.js';
import {
  EXECU,
  needsPythonModules,
  needsRoot,
  openTerminal,
  PASSED,
  PYTHON,
  ROOT,
  run,
  source,
  startMonitor,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);
const linesOf = async (finished) => (await outputOf(finished)).trimEnd().split('\n');

for (const threads of [[], ['threaded']]) {
  t.test(`standard streams, with ${threads.length + 1} threads`, async (t) => {
    const original = monitor.run(t, pythonClient('streams', ...threads), { input: 'a\nstale\n' });
    const [snapshot, ...before] = (await linesOf(original)).reverse();
    t.strictSame(before, ['from C', 'from Python'], 'the original prints what it had buffered');
    const shell = (rest) => monitor.run(t, ['sh', '-c', `"$0" "$1" ${rest}`, EXECU, snapshot]);

    t.strictSame(
      await linesOf(monitor.run(t, [EXECU, snapshot], { input: 'fresh\n' })),
      ["read 'fresh\\n'", 'tty False by line False', 'seekable False'],
      'a copy has nothing left over',
    );
    t.equal(lastLine(await outputOf(shell('>file && cat file'))), 'seekable True', 'on a file');
    t.match(await outputOf(shell('<&-')), /^read None\n/, 'with stdin closed');
    t.match(await outputOf(shell('3 3<file')), /descriptor read ''/, 'descriptor 3 is its own');

    const terminal = await openTerminal(t, monitor, [EXECU, snapshot]);
    terminal.type('typed\n');
    t.ok(await terminal.match(/read 'typed\\n'\s+tty True by line True/), 'on a terminal');
  });
}

t.test('each copy has random numbers of its own', needsPythonModules('numpy'), async (t) => {
  const draw = async (argv) => (await outputOf(monitor.run(t, argv))).trim().split(' ');
  const [snapshot, ...original] = await draw(pythonClient('generators'));
  t.strictSame(original, ['0.13436424411240122', '0.417022004702574'], 'not the original');
  const copies = [...(await draw([EXECU, snapshot])), ...(await draw([EXECU, snapshot]))];
  t.equal(new Set([snapshot, ...original, ...copies]).size, 7);
});

t.test('hooks', async (t) => {
  const events = async (argv, env) => (await linesOf(monitor.run(t, argv, { env }))).join(', ');
  const program = pythonClient('hooks');
  const original = monitor.spawn(t, program);
  const around = 'before2, before1, original1, original2';
  t.equal((await linesOf(original.finish())).join(', '), `${around}, returned False`);
  t.equal(await events(program, { NAME: 'a/b' }), `${around}, failed BAD_REQUEST`);
  const copy = [EXECU, monitor.path(original.pid, 'warm'), 'new'];
  t.equal(await events(copy), 'copy1 new, copy2 new, returned True');
  t.equal(await events(copy, { FAIL: 'copy1' }), 'copy1 new, raised copy1');
  t.equal(await events(program, { NAME: 'never', FAIL: 'before2' }), 'before2, raised before2');
  t.notMatch(await outputOf(monitor.forku(t, ['list'])), /never/, 'that cancels the capture');
});

t.test('errors have codes, and leak no descriptor', async (t) => {
  t.strictSame(await monitor.run(t, pythonClient('failures')), PASSED);
});

t.test('in a PID namespace, it does not go by its own PID', needsRoot('unshare'), async (t) => {
  const env = { PYTHONPATH: join(ROOT, 'clients/python') };
  const inside = (code) =>
    monitor.run(t, [...IN_PID_NAMESPACE, PYTHON, '-c', `import forku; ${code}`], { env });
  t.match((await inside('forku.snapshot("a", replace=True)')).stderr, /cannot replace/);
  const path = (await outputOf(inside('print(forku.snapshot("a").path)'))).trim();
  t.equal(await outputOf(monitor.run(t, [EXECU, path])), '\n');
});

t.test('finding the monitor', (t) =>
  followsDiscoveryRules(t, async (options) => {
    const code = 'import forku\ntry: print(forku.snapshot("a").path)\n';
    const argv = [PYTHON, '-c', `${code}except forku.Error as error: print(error.code)`];
    const env = { ...options.env, PYTHONPATH: join(ROOT, 'clients/python') };
    return lastLine(await outputOf(run(t, argv, { ...options, env })));
  }),
);

t.test('pip installs it offline', needsPythonModules('pip', 'setuptools', 'wheel'), async (t) => {
  const [sources, site] = [tempDir(t), tempDir(t)];
  cpSync(join(ROOT, 'clients/python'), sources, { recursive: true, verbatimSymlinks: true });
  const offline = ['--no-index', '--no-build-isolation', '--no-cache-dir'];
  await outputOf(run(t, [PYTHON, '-m', 'pip', 'install', ...offline, '--target', site, sources]));
  const program = [PYTHON, source('clients/arguments.py')];
  t.match(await outputOf(monitor.run(t, program, { env: { PYTHONPATH: site } })), /\/warm0\n$/);
  t.match(readFileSync(join(site, 'forku-stubs/__init__.pyi'), 'utf8'), 'def snapshot(', 'typed');
});
