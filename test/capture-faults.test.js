// Wherever a capture fails, or the monitor is killed, the target runs on unharmed.
import { readlinkSync } from 'node:fs';
import t from 'tap';
import { FAULT_POINTS } from '../dist/faults.js';
import {
  captureCall,
  compile,
  pagersOf,
  processesIn,
  startMonitor,
  statusField,
  tempDir,
  threadsOf,
  until,
  untilBlocked,
  untilEnded,
  usedBytes,
} from './support/index.js';

const program = compile('watchful');

async function startTarget(t, monitor) {
  const target = await monitor.start(t, [program, 'fragile'], { cwd: tempDir(t) });
  await Promise.all(threadsOf(target.pid).map(untilBlocked));
  return target;
}

async function isUnharmed(t, target) {
  await until('the tracer to go', () =>
    threadsOf(target.pid).every((thread) => statusField(thread, 'TracerPid') === '0'),
  );
  t.equal(await target.ask('check'), 'ok 0');
  const dir = readlinkSync(`/proc/${target.pid}/cwd`);
  const alone = until('its forks to end', () => processesIn(dir).length === 1);
  await t.resolves(alone, 'no doppelganger is left');
}

for (const point of FAULT_POINTS.filter((name) => name.startsWith('capture-'))) {
  t.test(`an error at ${point}`, async (t) => {
    const monitor = await startMonitor(t, { env: { FORKU_FAULT: `${point}:error` } });
    const target = await startTarget(t, monitor);
    await t.rejects(captureCall(monitor, target.pid, { fate: 'KILL' }), /fault injected/);
    await isUnharmed(t, target);
    t.equal(await usedBytes(monitor), 0, 'its memory is given back');
  });

  t.test(`kill -9 at ${point}`, async (t) => {
    const monitor = await startMonitor(t, { env: { FORKU_FAULT: `${point}:kill` } });
    const target = await startTarget(t, monitor);
    const [pager] = pagersOf(monitor.process.pid);
    await t.rejects(captureCall(monitor, target.pid, { track: true }), { code: 'NO_MONITOR' });
    await isUnharmed(t, target);
    await t.resolves(untilEnded(pager), 'the idle pager ends');
  });
}

t.test('a target that has outlived a killed monitor can be captured by the next', async (t) => {
  const doomed = await startMonitor(t, { env: { FORKU_FAULT: 'capture-forked:kill' } });
  const target = await startTarget(t, doomed);
  await t.rejects(captureCall(doomed, target.pid));
  await isUnharmed(t, target);
  const monitor = await startMonitor(t);
  t.equal(await monitor.execu(t, await monitor.capture(target.pid)).ask('check'), 'ok 0');
  await isUnharmed(t, target);
});
