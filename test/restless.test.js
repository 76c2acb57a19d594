// Targets that will not keep still, and one that cannot be stopped.
import t from 'tap';
import {
  adopt,
  captureCall,
  compile,
  needsSupportFor,
  passes,
  removeCall,
  restoreCall,
  startMonitor,
  stateOf,
  statusField,
  threadsOf,
  until,
  untilBlocked,
  usedBytes,
} from './support/index.js';

const ROUNDS = Number(process.env.FORKU_TEST_ROUNDS ?? 20);
const monitor = await startMonitor(t);
const watchful = compile('watchful');

for (const activity of ['exec', 'fork', 'threads', 'signals']) {
  t.test(`a target that is busy with ${activity}`, async (t) => {
    const target = monitor.spawn(t, [compile('restless'), activity]);
    await target.expect('ready');
    for (let round = 0; round < ROUNDS; round++) {
      // One that keeps replacing itself may outlast our patience, and is then to be tried again.
      const snapshot = await captureCall(monitor, target.pid).catch((error) => {
        if (activity !== 'exec' || !error.message.endsWith('try again')) throw error;
      });
      if (!snapshot) continue;
      // The storm's sender is a child, which a copy lacks.
      if (activity !== 'signals') await passes(t, monitor.execu(t, snapshot.path), 'a copy');
      await removeCall(monitor, snapshot);
    }
    await passes(t, target, 'the original');
  });
}

t.test('a target that dies during the capture gives a whole snapshot or ESRCH', async (t) => {
  for (let round = 0; round < ROUNDS; round++) {
    const target = await monitor.start(t, [watchful, 'threads']);
    const outcome = captureCall(monitor, target.pid).catch((error) => error);
    // Not a wait for anything: it moves the kill through the capture.
    setTimeout(() => target.kill('SIGKILL'), round % 10);
    const result = await outcome;
    t.has(await target.exit(), { signal: 'SIGKILL' }, 'its parent hears of its end');
    if (result instanceof Error) {
      t.equal(result.code, 'NO_PROCESS', result.message);
    } else {
      t.has(await monitor.execu(t, result.path).finish('check\n'), { stdout: 'ok 0\n' });
      await removeCall(monitor, result);
    }
  }
  t.equal(await usedBytes(monitor), 0);
});

/** A target with a thread in uninterruptible sleep, until its vfork child is killed. */
async function stuckTarget(t) {
  const target = await monitor.start(t, [watchful, 'fragile']);
  await Promise.all(threadsOf(target.pid).map(untilBlocked));
  const child = adopt(t, Number(await target.ask('stick')));
  const thread = await until('vfork', () =>
    threadsOf(target.pid).find((id) => stateOf(id) === 'D'),
  );
  const unstick = async () => {
    process.kill(child, 'SIGKILL');
    await target.expect('unstuck');
  };
  const isAwaited = () => statusField(thread, 'TracerPid') !== '0';
  return { target, child, unstick, isAwaited };
}

t.test('uninterruptible sleep gets a deadline, and holds up no other thread', async (t) => {
  const { target, unstick, isAwaited } = await stuckTarget(t);
  const outcome = captureCall(monitor, target.pid).catch((error) => error);
  await until('the capture to begin', isAwaited);
  const first = await Promise.race([target.ask('ping'), outcome]);
  t.equal(first, 'pong', 'the others run while the monitor still waits');
  t.match(await outcome, { code: 'TIMEOUT', message: /uninterruptible/ });
  await until('the thread to be let go', () => !isAwaited());
  await unstick();
  t.equal(await target.ask('check'), 'ok 0');
  await t.resolves(captureCall(monitor, target.pid));
});

t.test('a sleep that ends in time only delays the capture', async (t) => {
  const { target, unstick, isAwaited } = await stuckTarget(t);
  const outcome = captureCall(monitor, target.pid);
  await until('the capture to begin', isAwaited);
  await target.ask('ping');
  await unstick();
  await t.resolves(outcome);
  t.equal(await target.ask('check'), 'ok 0');
});

t.test("a vfork child is no foster, since its memory is its parent's", async (t) => {
  const snapshot = await captureCall(monitor, (await monitor.start(t, [watchful, 'alone'])).pid);
  const { target, child, unstick } = await stuckTarget(t);
  await t.rejects(restoreCall(monitor, snapshot, child), /shares its memory/);
  await unstick();
  t.equal(await target.ask('check'), 'ok 0');
});

const lazy = compile('own_userfaults');
t.test('a target that serves its own page faults is refused', needsSupportFor(lazy), async (t) => {
  const target = await monitor.start(t, [lazy]);
  await t.rejects(captureCall(monitor, target.pid), /descriptor 3 is an? userfaultfd/);
  await t.rejects(captureCall(monitor, target.pid, { dropFds: [3] }), /filled on demand/);
  await passes(t, target);
});
