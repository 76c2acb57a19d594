// execu's --as-captured, --same-pid and --pidfile.
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import {
  EXECU,
  PASSED,
  compile,
  hasEnded,
  inBothModes,
  needsRoot,
  passes,
  refuses,
  startMonitor,
  statusField,
  tempDir,
  until,
} from './support/index.js';

const monitor = await startMonitor(t);
const original = await monitor.start(t, [compile('store')]);
const store = await monitor.capture(original.pid);
const needsNamespace = needsRoot('a new PID namespace');

const readIfThere = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : '');

async function pidIn(file) {
  const found = await until(`a PID in ${file}`, () => /^(\d+)\n?$/.exec(readIfThere(file)));
  return Number(found[1]);
}

t.test('directory, umask, limits, scheduling and wipe-on-fork memory', async (t) => {
  const [home, away] = [tempDir(t), tempDir(t)];
  const target = await monitor.start(t, [compile('surroundings')], { cwd: home });
  const snapshot = await monitor.capture(target.pid);
  const asCaptured = { directory: home, umask: 0o027, files: 321, nice: 17, wiped: false };
  const fosters = { directory: away, umask: 0o077, files: 456, nice: getPriority(), wiped: true };
  t.strictSame(JSON.parse(await target.ask('go')), asCaptured, 'the original');

  await inBothModes(t, async (t, mode) => {
    const report = async (...flags) => {
      const setUp = ['bash', '-c', 'umask 077; ulimit -Sn 456; exec "$@"', 'bash'];
      const argv = [...setUp, EXECU, '--memory', mode, ...flags, snapshot];
      return JSON.parse(await monitor.spawn(t, argv, { cwd: away }).ask('go'));
    };
    t.strictSame(await report(), fosters, "by default they are the foster's");
    t.strictSame(await report('--as-captured'), asCaptured, "--as-captured gives the original's");
  });
});

t.test('--as-captured writes on to the same log, even one that grew', (t) =>
  inBothModes(t, async (t, mode) => {
    const log = join(tempDir(t), 'log');
    const target = monitor.spawn(t, ['sh', '-c', 'exec "$0" >> "$1"', compile('minimal'), log]);
    await until('the target to be ready', () => readIfThere(log) === 'ready\n');
    const snapshot = await monitor.capture(target.pid);
    await target.finish('go\n');
    appendFileSync(log, 'later\n');

    await passes(t, monitor.execu(t, snapshot, { mode }), "by default stdout is the foster's");
    const copy = monitor.execu(t, snapshot, { mode, flags: ['--as-captured'] });
    t.strictSame(await copy.finish('go\n'), { ...PASSED, stdout: '' });
    t.equal(readFileSync(log, 'utf8'), 'ready\nok\nlater\nok\n');
  }),
);

t.test('--pidfile holds the PID of the copy', async (t) => {
  const cwd = tempDir(t);
  const copy = monitor.execu(t, store, { flags: ['--pidfile', 'relative.pid'], cwd });
  t.equal(await pidIn(join(cwd, 'relative.pid')), copy.pid);
  t.equal(await copy.ask('get'), 'holds 1');

  const foster = await monitor.start(t, [compile('foster'), 'sleep']);
  const flags = ['--foster', foster.pid, '--pidfile', join(cwd, 'foster.pid')];
  t.has(await monitor.execu(t, store, { flags }).finish(), { status: 0 });
  t.equal(await pidIn(join(cwd, 'foster.pid')), foster.pid);
});

t.test('--pidfile is not written when the restore fails', async (t) => {
  const pidfile = join(tempDir(t), 'pid');
  const failed = monitor.execu(t, `${store}-missing`, { flags: ['--pidfile', pidfile] });
  refuses(t, await failed.finish(), 125, /^execu: cannot restore/);
  t.equal(readIfThere(pidfile), '');
});

t.test('--same-pid lets a held error-checking mutex unlock', needsNamespace, async (t) => {
  const target = await monitor.start(t, [compile('same_ids')]);
  const snapshot = await monitor.capture(target.pid);
  await inBothModes(t, (t, mode) =>
    passes(t, monitor.execu(t, snapshot, { mode, flags: ['--same-pid'] })),
  );
  await passes(t, target, 'the original, which had those ids all along');
});

t.test('two --same-pid copies run at once', needsNamespace, (t) =>
  inBothModes(t, async (t, mode) => {
    const copies = [0, 1].map(() => monitor.execu(t, store, { mode, flags: ['--same-pid'] }));
    for (const [number, copy] of copies.entries()) {
      t.equal(await copy.ask('pid'), `pid ${original.pid}`);
      await copy.ask(`set ${number}`);
    }
    for (const [number, copy] of copies.entries()) {
      t.has(await copy.finish('get\nexit 7\n'), { status: 7, stdout: `holds ${number}\n` });
    }
  }),
);

t.test('--same-pid relays signals, and --pidfile has the outer PID', needsNamespace, async (t) => {
  const pidfile = join(tempDir(t), 'pid');
  const relay = monitor.execu(t, store, { flags: ['--same-pid', '--pidfile', pidfile] });
  const pid = await pidIn(pidfile);
  const ids = statusField(pid, 'NSpid').split(/\s+/).map(Number);
  t.strictSame([ids.at(-2), ids.at(-1)], [pid, original.pid]);
  t.equal(await relay.ask('get'), 'holds 1');

  relay.kill('SIGTERM');
  t.strictSame(await relay.exit(), { status: null, signal: 'SIGTERM' });
  await t.resolves(until('the copy to end', () => hasEnded(pid)));
});
