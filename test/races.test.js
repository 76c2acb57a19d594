// Clients that vanish, a pager that dies, and calls that race.
import t from 'tap';
import {
  adopt,
  call,
  captureCall,
  compile,
  connect,
  descriptorCount,
  needsSharing,
  pagersOf,
  removeCall,
  restoreCall,
  startMonitor,
  until,
  untilEnded,
  usedBytes,
} from './support/index.js';

const program = compile('watchful');
const list = async (monitor) => (await call(monitor, { list: {} }, 'listing')).listing.snapshots;

async function prepare(t) {
  const monitor = await startMonitor(t);
  const target = await monitor.start(t, [program, 'threads']);
  await target.ask('set 1');
  return { monitor, target };
}

t.test('a client that vanishes has its call finished, and leaves nothing behind', async (t) => {
  const { monitor, target } = await prepare(t);
  const before = descriptorCount(monitor.process.pid);
  const sendAndGo = (request) => {
    const connection = connect(t, monitor);
    connection.send(request);
    connection.socket.close();
  };
  const snapshot = { pid: target.pid, name: 'orphan' };
  sendAndGo({ capture: snapshot });
  await until('the snapshot', async () => (await list(monitor)).length === 1);
  const foster = await monitor.start(t, [program, 'alone']);
  sendAndGo({ launch: { snapshot } });
  sendAndGo({ restore: { snapshot, foster: foster.pid } });
  await until('the restore', () => monitor.process.stderr.includes(`into ${foster.pid}`));
  t.equal(await foster.ask('check'), 'ok 1');
  t.equal(await target.ask('check'), 'ok 1');
  await removeCall(monitor, snapshot);
  await t.resolves(
    until('descriptors to close', () => descriptorCount(monitor.process.pid) <= before),
  );
});

t.test(
  'a killed pager takes its copies and their forks, and no others',
  needsSharing(),
  async (t) => {
    const { monitor, target } = await prepare(t);
    const { path } = await captureCall(monitor, target.pid);
    const independent = monitor.execu(t, path, { mode: 'copy' });
    t.equal(await independent.ask('check'), 'ok 1');
    let copy = monitor.execu(t, path, { mode: 'share' });
    for (let round = 0; round < 10; round++) {
      const fork = adopt(t, Number(await copy.ask('fork')));
      process.kill(pagersOf(monitor.process.pid)[0], 'SIGKILL');
      t.has(await copy.exit(), { signal: 'SIGKILL' });
      // At once, while the old pager's guard may still be looking for copies of this snapshot.
      copy = monitor.execu(t, path, { mode: 'share' });
      await untilEnded(fork);
      t.equal(await copy.ask('check'), 'ok 1', 'a later restore works');
    }
    t.equal(await independent.ask('check'), 'ok 1');
    t.equal(await target.ask('check'), 'ok 1');
  },
);

t.test('restores that race with removal give a whole copy or an untouched foster', async (t) => {
  const { monitor, target } = await prepare(t);
  for (let round = 0; round < 12; round++) {
    const snapshot = await captureCall(monitor, target.pid, { track: round >= 6 });
    const foster = await monitor.start(t, [program, 'threads']);
    const launched = monitor.execu(t, snapshot.path).finish('check\n');
    const calls = [
      () => restoreCall(monitor, snapshot, foster.pid),
      () => removeCall(monitor, snapshot),
      () => captureCall(monitor, target.pid),
    ];
    const started = [];
    for (const step of [0, 1, 2]) started[(round + step) % 3] = calls[(round + step) % 3]();
    const [restored, removed, next] = await Promise.allSettled(started);
    t.equal(removed.status, 'fulfilled');
    if (restored.reason) t.equal(restored.reason.code, 'NOT_FOUND');
    t.equal(await foster.ask('check'), restored.reason ? 'ok 0' : 'ok 1');
    const { stdout, stderr } = await launched;
    t.match(stdout + stderr, /^ok 1\n$|no such snapshot/);
    await removeCall(monitor, next.value);
    await foster.finish();
  }
  await t.resolves(until('all memory to be freed', async () => (await usedBytes(monitor)) === 0));
});

t.test(
  'captures of a foster that race with restores into it see one side or the other',
  async (t) => {
    const { monitor, target } = await prepare(t);
    const snapshot = await captureCall(monitor, target.pid);
    const foster = await monitor.start(t, [program, 'threads']);
    const calls = Array.from({ length: 12 }, (_, index) =>
      index % 2 ? restoreCall(monitor, snapshot, foster.pid) : captureCall(monitor, foster.pid),
    );
    for (const { path } of (await Promise.all(calls)).filter((result) => result.path)) {
      t.match(await monitor.execu(t, path).ask('check'), /^ok [01]$/);
    }
    t.equal(await foster.ask('check'), 'ok 1');
  },
);
