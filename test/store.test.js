// forku monitor --store: snapshots outlive the monitor.
import { execFileSync } from 'node:child_process';
import { readdirSync, truncateSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { Monitor, compile, needsRoot, refuses, tempDir, until } from './support/index.js';

async function setUp(t, store = tempDir(t)) {
  const monitor = new Monitor(t);
  const launch = () => monitor.launch(t, ['--store', store]);
  const names = async () => (await monitor.json(t, ['list'])).map(({ name }) => name).sort();
  await launch();
  return { monitor, store, launch, names };
}

t.test('snapshots, renames and removals survive a stop and a crash', async (t) => {
  const { monitor, launch, names } = await setUp(t);
  const target = await monitor.start(t, [compile('store')]);
  await target.ask('set 5');
  for (const name of ['a', 'b', 'c']) await monitor.capture(target.pid, name);
  await rename(monitor.path(target.pid, 'b'), monitor.path(target.pid, 'moved'));
  await rm(monitor.path(target.pid, 'c'));
  t.has(await monitor.forku(t, ['snapshot', '--kill', target.pid, 'last']), { status: 0 });
  t.has(await target.exit(), { signal: 'SIGKILL' });
  for (const signal of ['SIGKILL', 'SIGTERM']) {
    await monitor.stop(signal);
    await launch();
    t.strictSame(await names(), ['a', 'last', 'moved'], `after ${signal}`);
    t.equal(await monitor.execu(t, monitor.path(target.pid, 'last')).ask('get'), 'holds 5');
  }
});

t.test('a crash during a save leaves the snapshot whole, or not at all', async (t) => {
  const { monitor, store, launch, names } = await setUp(t);
  const { pid } = await monitor.start(t, [compile('store'), 256]);
  const pending = monitor.forku(t, ['snapshot', pid, 'a']);
  await until('the save to begin', () => readdirSync(store).includes(String(pid)));
  await monitor.stop('SIGKILL');
  await pending;
  await launch();
  const found = await names();
  t.strictSame(readdirSync(join(store, String(pid))), found, 'the store has nothing else');
  for (const name of found)
    t.equal(await monitor.execu(t, monitor.path(pid, name)).ask('get'), 'holds 1');
});

t.test('a stop waits for a save', async (t) => {
  const { monitor, store, launch, names } = await setUp(t);
  const target = await monitor.start(t, [compile('store'), 256]);
  const pending = monitor.forku(t, ['snapshot', '--kill', target.pid, 'a']);
  await until('the save to begin', () => readdirSync(store).includes(String(target.pid)));
  await monitor.stop('SIGTERM');
  t.has(await pending, { status: 0 });
  t.has(await target.exit(), { signal: 'SIGKILL' });
  await launch();
  t.strictSame(await names(), ['a']);
});

t.test('a full disk fails the capture, and spares the target', needsRoot('mount'), async (t) => {
  const small = tempDir(t);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=12m', 'none', small]);
  t.teardown(() => execFileSync('umount', ['-l', small]));
  const { monitor, names } = await setUp(t, small);
  const target = await monitor.start(t, [compile('store')]);
  await monitor.capture(target.pid, 'fits');
  await t.rejects(monitor.capture(target.pid, 'too-much'), { code: 'ENOSPC' });
  refuses(t, await monitor.forku(t, ['snapshot', '--kill', target.pid, 'x']), 1, /store.*no space/);
  t.equal(await target.ask('get'), 'holds 1');
  t.strictSame(await names(), ['fits']);
  t.strictSame(readdirSync(join(small, String(target.pid))), ['fits']);
});

t.test('an image that cannot be loaded is reported and kept', async (t) => {
  const { monitor, store, launch, names } = await setUp(t);
  const { pid } = await monitor.start(t, [compile('minimal')]);
  for (const name of ['good', 'cut']) await monitor.capture(pid, name);
  await monitor.stop();
  truncateSync(join(store, String(pid), 'cut'), 9000);
  await launch();
  t.strictSame(await names(), ['good']);
  t.match(await monitor.read(monitor.control), /cannot load .*cut: the image is cut short/);
  refuses(t, await monitor.forku(t, ['snapshot', pid, 'cut']), 1, /is in the way/);
  const other = await monitor.forku(t, ['monitor', join(tempDir(t), 'sn'), '--store', store]);
  refuses(t, other, 1, /already in use/);
});
