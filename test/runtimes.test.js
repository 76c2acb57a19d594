// Interpreters and managed runtimes do real work after a restore.
import { join } from 'node:path';
import t from 'tap';
import {
  PYTHON,
  childrenOf,
  compileGo,
  inBothModes,
  needsCommand,
  needsPythonModules,
  passes,
  source,
  startMonitor,
  survives,
  tempDir,
  until,
} from './support/index.js';

const monitor = await startMonitor(t);

/** A program that prints 1, 2, 3... goes on from the captured number in every copy. */
async function countsOn(t, argv) {
  const target = monitor.spawn(t, argv);
  const latest = () => Number(target.stdout.trimEnd().split('\n').at(-1));
  await target.match(/^3\n/m);
  const before = latest();
  const snapshot = await monitor.capture(target.pid);
  // Ended and read to the end, so that `after` bounds what it had printed at the capture.
  await target.match(new RegExp(`^${latest() + 2}\n`, 'm'));
  target.kill('SIGKILL');
  await target.finish();
  const after = latest();

  const firstNumbers = [];
  await inBothModes(t, async (t, mode) => {
    const copy = monitor.execu(t, snapshot, { mode });
    const first = Number(await copy.line());
    t.ok(first > before && first <= after + 1, `${first} follows on from ${before} to ${after}`);
    t.strictSame([await copy.line(), await copy.line()], [`${first + 1}`, `${first + 2}`]);
    firstNumbers.push(first);
  });
  t.equal(firstNumbers[0], firstNumbers[1], 'both start at the same number');
}

t.test('CPython counting', (t) => countsOn(t, [PYTHON, source('counter.py')]));

t.test('bash in a loop', (t) =>
  countsOn(t, ['bash', '-c', 'while :; do echo $((++n)); for ((i=0; i<9999; i++)) { :; }; done']),
);

t.test('bash in a loop that runs other programs', async (t) => {
  const script = 'while read -r word; do all+=$word; echo "$all" | tr a-z A-Z; done';
  const target = monitor.spawn(t, ['bash', '-c', script]);
  t.equal(await target.ask('a'), 'A');
  await until('bash to reap its children', () => childrenOf(target.pid).length === 0);
  const snapshot = await monitor.capture(target.pid);
  await inBothModes(t, async (t, mode) => {
    const result = await monitor.execu(t, snapshot, { mode }).finish('b\nc\n');
    t.has(result, { status: 0, stdout: 'AB\nABC\n', stderr: '' });
  });
  t.equal(await target.ask('z'), 'AZ');
});

t.test(
  'Python with numpy, pandas, scipy and sklearn',
  needsPythonModules('numpy', 'pandas', 'scipy', 'sklearn'),
  (t) => survives(t, monitor, [PYTHON, source('scientific.py')]),
);

t.test('Node with timers, a worker and a child process', (t) =>
  survives(t, monitor, [process.execPath, source('node_work.mjs')]),
);

t.test('a JVM through full collections', needsCommand('javac'), (t) =>
  survives(t, monitor, ['java', '-Xmx256m', source('FullCollection.java')]),
);

t.test('Go under GC load', needsCommand('go'), async (t) => {
  const target = monitor.spawn(t, [compileGo('gc_load')]);
  await target.expect('ready');
  const snapshot = await monitor.capture(target.pid);
  await passes(t, target, 'the original');
  await inBothModes(t, (t, mode) => passes(t, monitor.execu(t, snapshot, { mode })));
});

t.test('Ruby with threads', needsCommand('ruby'), (t) =>
  survives(t, monitor, ['ruby', source('threads.rb')]),
);

t.test('sqlite3 with an open database', needsCommand('sqlite3'), async (t) => {
  const database = join(tempDir(t), 'test.db');
  const target = monitor.spawn(t, ['sqlite3', '-batch', '-init', '/dev/null', database]);
  target.send('PRAGMA temp_store = MEMORY; CREATE TABLE stored(n);');
  target.send('CREATE TEMP TABLE held AS SELECT value AS n FROM generate_series(1, 50000);');
  target.send('INSERT INTO stored SELECT n FROM held;');
  t.equal(await target.ask('SELECT count(*) FROM stored;'), '50000');
  const snapshot = await monitor.capture(target.pid);
  t.has(await target.finish(), { status: 0 }, 'the original');

  let rows = 50000;
  await inBothModes(t, async (t, mode) => {
    const copy = monitor.execu(t, snapshot, { mode });
    rows += 50000;
    copy.send('INSERT INTO stored SELECT n FROM held;');
    t.equal(await copy.ask('SELECT count(*) FROM stored;'), String(rows));
    t.has(await copy.finish(), { status: 0, stderr: '' });
    const query = 'PRAGMA integrity_check; SELECT count(*) FROM stored;';
    const fresh = await monitor.run(t, ['sqlite3', '-init', '/dev/null', database, query]);
    t.equal(fresh.stdout, `ok\n${rows}\n`, 'another process reads what the copy wrote');
  });
});
