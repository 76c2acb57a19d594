// Wherever a restore fails, or the monitor is killed, the foster is untouched, ended or a whole copy.
import t from 'tap';
import { FAULT_POINTS } from '../dist/faults.js';
import {
  captureCall,
  compile,
  refuses,
  startMonitor,
  threadsOf,
  untilBlocked,
} from './support/index.js';

const program = compile('watchful');
const EXECU_FAILED = 125;

/** A monitor with a fault armed, and a snapshot that answers `check` with "ok 1". */
async function prepare(t, fault) {
  const monitor = await startMonitor(t, { env: { FORKU_FAULT: fault } });
  const target = await monitor.start(t, [program, 'threads']);
  await target.ask('set 1');
  return { monitor, snapshot: (await captureCall(monitor, target.pid)).path };
}

function fateAt(point, action, kind) {
  if (point === 'restore-committed') return 'a copy';
  if (point !== 'restore-threads-ended') return 'untouched';
  // With no other threads to lose, the plan needs nothing more from the monitor.
  return action === 'kill' && kind === 'alone' ? 'a copy' : 'ended';
}

async function restoreIntoFoster(t, point, action, kind) {
  const { monitor, snapshot } = await prepare(t, `${point}:${action}`);
  const foster = await monitor.start(t, [program, kind]);
  await Promise.all(threadsOf(foster.pid).map(untilBlocked));
  const result = await monitor.restoreInto(t, foster.pid, snapshot);
  refuses(t, result, EXECU_FAILED, action === 'kill' ? /monitor/ : /fault injected/);
  const fate = fateAt(point, action, kind);
  if (fate === 'ended') t.has(await foster.exit(), { signal: 'SIGKILL' }, fate);
  else t.equal(await foster.ask('check'), fate === 'untouched' ? 'ok 0' : 'ok 1', fate);
}

async function launch(t, point, action) {
  const { monitor, snapshot } = await prepare(t, `${point}:${action}`);
  refuses(t, await monitor.execu(t, snapshot).finish('check\n'), EXECU_FAILED, /monitor|fault/);
  if (action === 'error')
    t.equal(await monitor.execu(t, snapshot).ask('check'), 'ok 1', 'the next');
}

for (const action of ['error', 'kill']) {
  for (const point of FAULT_POINTS) {
    if (point.startsWith('launch-'))
      t.test(`${action} at ${point}`, (t) => launch(t, point, action));
    for (const kind of point.startsWith('restore-') ? ['alone', 'fragile'] : []) {
      t.test(`${action} at ${point}: ${kind}`, (t) => restoreIntoFoster(t, point, action, kind));
    }
  }
}
