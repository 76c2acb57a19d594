// Copies are independent: of each other, of the original, of the snapshot and of the monitor.
import { rm } from 'node:fs/promises';
import t from 'tap';
import {
  MODES,
  childrenOf,
  compile,
  hasEnded,
  inBothModes,
  isMounted,
  needsRoot,
  procFile,
  startMonitor,
  statusField,
  until,
} from './support/index.js';

const store = compile('store');
const needsPager = needsRoot('sharing memory through the pager');

const pagersOf = (monitor) =>
  childrenOf(monitor.process.pid).filter((pid) => procFile(pid, 'comm') === 'forku-pager\n');

/** A monitor of its own, with a snapshot of the store program. */
async function setUp(t, mebibytes = 8) {
  const monitor = await startMonitor(t);
  const target = await monitor.start(t, [store, mebibytes]);
  return { monitor, target, snapshot: await monitor.capture(target.pid) };
}

/** A copy that is running but has not touched its large block. */
async function idleCopy(t, monitor, snapshot, mode) {
  const copy = monitor.execu(t, snapshot, { mode });
  await copy.ask('pid');
  return copy;
}

t.test("many copies run beside the original and never see each other's writes", async (t) => {
  const { monitor, target, snapshot } = await setUp(t);
  const copies = Array.from({ length: 16 }, (_, index) =>
    monitor.execu(t, snapshot, { mode: MODES[index % MODES.length] }),
  );
  const askAll = (children, line) => Promise.all(children.map((child, i) => child.ask(line(i))));
  const [writers, readers] = [[target, ...copies.slice(0, 8)], copies.slice(8)];

  await askAll(writers, (index) => `set ${100 + index}`);
  t.strictSame(
    await askAll(writers, () => 'get'),
    writers.map((_, index) => `holds ${100 + index}`),
  );
  t.strictSame(await askAll(readers, () => 'get'), Array(8).fill('holds 1'));
  t.equal(await monitor.execu(t, snapshot).ask('get'), 'holds 1', 'nor does a later copy');
});

t.test('share, the default, maps pages where copy duplicates them', needsPager, async (t) => {
  const { monitor, snapshot } = await setUp(t, 64);
  const privateMebibytes = async (mode) => {
    const copy = monitor.execu(t, snapshot, { mode });
    t.equal(await copy.ask('get'), 'holds 1');
    return parseInt(statusField(copy.pid, 'RssAnon')) / 1024;
  };
  t.ok((await privateMebibytes('copy')) > 48);
  t.ok((await privateMebibytes('share')) < 16);
  t.ok((await privateMebibytes(undefined)) < 16);
});

t.test('a copy survives rm of its snapshot', (t) =>
  inBothModes(t, async (t, mode) => {
    const { monitor, target, snapshot } = await setUp(t);
    const copy = await idleCopy(t, monitor, snapshot, mode);
    await target.finish();
    await rm(snapshot);
    t.equal(await copy.ask('get'), 'holds 1');
  }),
);

for (const signal of ['SIGTERM', 'SIGKILL']) {
  t.test(`copies survive the monitor's end by ${signal}`, async (t) => {
    const { monitor, snapshot } = await setUp(t);
    const copies = await Promise.all(MODES.map((mode) => idleCopy(t, monitor, snapshot, mode)));
    const pagers = pagersOf(monitor);
    await monitor.stop(signal);
    t.equal(isMounted(monitor.mount), signal === 'SIGKILL');
    for (const copy of copies) {
      t.has(await copy.finish('get\nset 2\nget\n'), { stdout: 'holds 1\nstored\nholds 2\n' });
    }
    await t.resolves(until('the pager to end with its last copy', () => pagers.every(hasEnded)));
  });
}

t.test('a copy dies with its pager rather than read wrong bytes', needsPager, async (t) => {
  const { monitor, snapshot } = await setUp(t);
  const copy = await idleCopy(t, monitor, snapshot, 'share');
  const unshared = await idleCopy(t, monitor, snapshot, 'copy');
  const pagers = pagersOf(monitor);
  t.not(pagers.length, 0);
  for (const pid of pagers) process.kill(pid, 'SIGKILL');
  t.strictSame(await copy.exit(), { status: null, signal: 'SIGKILL' });
  t.equal(await unshared.ask('get'), 'holds 1', 'a copy that shares nothing lives on');
  const later = monitor.execu(t, snapshot, { mode: 'share' });
  t.equal(await later.ask('get'), 'holds 1', 'a later copy gets a new pager');
});

t.test('copies of copies do not pile up mappings, or need their ancestors', async (t) => {
  const { monitor, snapshot: first } = await setUp(t);
  const mappings = [];
  let snapshot = first;
  for (let generation = 0; generation < 4; generation++) {
    const copy = await idleCopy(t, monitor, snapshot);
    mappings.push(procFile(copy.pid, 'maps').split('\n').length);
    await rm(snapshot);
    snapshot = await monitor.capture(copy.pid);
    await copy.finish();
  }
  t.equal(await monitor.execu(t, snapshot).ask('get'), 'holds 1');
  t.ok(mappings.at(-1) <= mappings[0] + 3, `at most one more in each generation: ${mappings}`);
});
