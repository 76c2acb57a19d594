// Incremental snapshots: any of a chain is exact, whatever has been removed around it.
import { readdirSync, readlinkSync, statSync } from 'node:fs';
import t from 'tap';
import { attempt } from '../dist/errors.js';
import {
  MODES,
  captureCall,
  compile,
  needsTracking,
  removeCall,
  startMonitor,
  until,
  usedBytes,
} from './support/index.js';
import { SEED, seeded } from './support/random.js';

const CHAINS = Number(process.env.FORKU_TEST_ROUNDS ?? 4);
const COPY_TAKES_OVER = 10;
const MIB = 2 ** 20;
const monitor = await startMonitor(t);
const mutator = compile('mutator');
const track = (pid, from = monitor) => captureCall(from, pid, { track: true });
const untilEmpty = () =>
  until('all memory to be freed', async () => (await usedBytes(monitor)) === 0);

/** What the kernel says the monitor's templates take. */
function templateBytes() {
  const dir = `/proc/${monitor.process.pid}/fd`;
  const files = readdirSync(dir)
    .map((fd) => `${dir}/${fd}`)
    .filter((link) => attempt(() => readlinkSync(link))?.includes('forku-template'))
    .map((link) => statSync(link));
  const sizes = new Map(files.map(({ ino, blocks }) => [ino, blocks * 512]));
  return [...sizes.values()].reduce((sum, size) => sum + size, 0);
}

/** Starts a copy in each mode and removes the snapshot, before they have read their pages. */
async function retire(t, { snapshot, digest }) {
  const copies = MODES.map((mode) => monitor.execu(t, snapshot.path, { mode }));
  for (const copy of copies) t.equal(await copy.ask('change 0 0'), digest);
  await removeCall(monitor, snapshot);
  return copies.map((copy) => ({ copy, digest }));
}

async function randomChain(t, below) {
  let target = await monitor.start(t, [mutator]);
  const [kept, running] = [[], []];
  const retireOne = async () =>
    running.push(...(await retire(t, ...kept.splice(below(kept.length), 1))));
  for (let round = 0; round < 14; round++) {
    const digest = await target.ask(`change ${below(2 ** 31)} ${below(12)}`);
    // A copy is refused while pages that are the pager's are both inaccessible and kept from forks.
    const snapshot = await track(target.pid).catch((error) => {
      if (round < COPY_TAKES_OVER || !error.message.includes('--memory copy')) throw error;
    });
    if (snapshot) kept.push({ snapshot, digest });
    if (kept.length > 0 && below(3) === 0) await retireOne();
    // A copy carries the chain on: part of its memory is then the pager's.
    if (round === COPY_TAKES_OVER - 1 && kept.length > 0) {
      t.equal(await target.ask('check'), digest, 'the original');
      target = monitor.execu(t, kept[below(kept.length)].snapshot.path);
      running.push({ copy: target });
    }
  }
  while (kept.length > 0) await retireOne();
  for (const { copy, digest } of running) {
    const found = await copy.ask('check');
    if (digest) t.equal(found, digest);
    t.has(await copy.finish(`change ${below(2 ** 31)} 20\ncheck\n`), { status: 0, stderr: '' });
  }
  await untilEmpty();
}

for (let chain = 0; chain < CHAINS; chain++) {
  t.test(`random changes and removals: seed ${SEED}, chain ${chain}`, needsTracking(), (t) =>
    randomChain(t, seeded(SEED, chain)),
  );
}

t.test(
  'only changes are stored, and pages that nothing needs are freed',
  needsTracking(),
  async (t) => {
    const target = await monitor.start(t, [compile('store'), 16]);
    const first = await track(target.pid);
    const unchanged = await captureCall(monitor, target.pid);
    t.ok(first.storedBytes >= 16 * MIB && unchanged.storedBytes < MIB);
    await target.ask('set 2');
    const rewritten = await captureCall(monitor, target.pid);
    const usesAbout = async (mebibytes, why) => {
      t.equal(Math.floor((await usedBytes(monitor)) / MIB), mebibytes, why);
      t.equal(templateBytes(), await usedBytes(monitor), 'and the kernel agrees with df');
    };
    await usesAbout(32, 'two versions of the heap');
    await removeCall(monitor, first);
    await usesAbout(32, 'the second snapshot still needs the first version');
    await removeCall(monitor, unchanged);
    await usesAbout(16, 'nothing needs it now');
    t.has(await monitor.execu(t, rewritten.path).finish('get\n'), { stdout: 'holds 2\n' });
    await removeCall(monitor, rewritten);
    await untilEmpty();
  },
);

async function isExact(t, from, snapshot, digest) {
  for (const mode of MODES)
    t.equal(await from.execu(t, snapshot.path, { mode }).ask('check'), digest);
}

t.test(
  'tracking starts afresh after an exec, even at the same addresses',
  needsTracking(),
  async (t) => {
    const target = await monitor.start(t, ['setarch', '--addr-no-randomize', mutator]);
    await target.ask('change 1 30');
    await track(target.pid);
    t.equal(await target.ask('exec'), 'ready');
    const digest = await target.ask('check');
    await isExact(t, monitor, await captureCall(monitor, target.pid), digest);
    const next = await captureCall(monitor, target.pid);
    t.ok(next.storedBytes < MIB, 'and goes on');
    await isExact(t, monitor, next, digest);
  },
);

t.test('a chain longer than a snapshot has layers', needsTracking(), async (t) => {
  const target = await monitor.start(t, [mutator]);
  for (let round = 1; round <= 70; round++) {
    const digest = await target.ask(`change ${round} 1`);
    const snapshot = await track(target.pid);
    if (round % 35 === 0) await isExact(t, monitor, snapshot, digest);
  }
});

t.test(
  'two monitors that track one target do not mislead each other',
  needsTracking(),
  async (t) => {
    const monitors = [monitor, await startMonitor(t)];
    const target = await monitor.start(t, [mutator]);
    for (let round = 0; round < 6; round++) {
      const [from, digest] = [monitors[round % 2], await target.ask(`change ${round} 10`)];
      await isExact(t, from, await track(target.pid, from), digest);
    }
  },
);
