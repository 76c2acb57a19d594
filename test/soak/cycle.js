// One capture and restore, checked, and the same with something killed on the way.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { compile } from '../support/compile.js';
import { statusField, threadsOf } from '../support/proc.js';
import { captureCall, connect, removeCall, restoreCall } from '../support/rpc.js';
import { until } from '../support/wait.js';

const PROGRAM = compile('watchful');

/** A self-checking threaded program, and the number that it must hold. */
export async function startProgram(t, monitor, kind = 'threads') {
  const child = monitor.spawn(t, [PROGRAM, kind]);
  await child.expect('ready');
  return child;
}

export async function assertHolds(child, ...numbers) {
  const answer = await child.ask('check');
  assert.ok(
    numbers.some((number) => answer === `ok ${number}`),
    `${answer}, not ${numbers}`,
  );
}

/** Gives the target a new number, above 0, and returns it. */
export async function renumber(target, below) {
  const number = 1 + below(2 ** 30);
  assert.equal(await target.ask(`set ${number}`), 'stored');
  return number;
}

export const untilUntraced = ({ pid }) =>
  until('the tracer to go', () =>
    threadsOf(pid).every((id) => !Number(statusField(id, 'TracerPid'))),
  );

async function restore(t, monitor, snapshot, below) {
  const mode = below(3) === 0 ? 'copy' : undefined;
  if (below(4) > 0) return monitor.execu(t, snapshot.path, { mode });
  const foster = await startProgram(t, monitor);
  await restoreCall(monitor, snapshot, foster.pid, { memory: mode && 'COPY' });
  return foster;
}

export async function cycle(t, monitor, target, below) {
  const number = await renumber(target, below);
  const snapshot = await captureCall(monitor, target.pid, { track: below(16) === 0 });
  const copy = await restore(t, monitor, snapshot, below);
  assert.equal(await copy.ask('ping'), 'pong');
  await removeCall(monitor, snapshot);
  await Promise.all([assertHolds(copy, number), assertHolds(target, number)]);
  await assertHolds(copy, await renumber(copy, below));
  assert.equal((await copy.finish()).status, 0);
}

/** Rethrows unless the failure is that the process has ended. */
function unlessEnded(error) {
  if (error.code !== 'NO_PROCESS') throw error;
}

async function killSoon(child, below) {
  await delay(below(20));
  child.kill('SIGKILL');
  assert.equal((await child.exit()).signal, 'SIGKILL');
}

async function withSnapshot(monitor, target, body) {
  const snapshot = await captureCall(monitor, target.pid);
  await body(snapshot);
  await removeCall(monitor, snapshot);
}

/** Each kills one party while the monitor works for it. */
export const KILLS = {
  async target(t, monitor, _target, below) {
    const victim = await startProgram(t, monitor);
    const capture = captureCall(monitor, victim.pid, { track: below(2) === 0 }).catch(unlessEnded);
    const [snapshot] = await Promise.all([capture, killSoon(victim, below)]);
    if (!snapshot) return;
    await assertHolds(monitor.execu(t, snapshot.path), 0);
    await removeCall(monitor, snapshot);
  },

  foster: (t, monitor, target, below) =>
    withSnapshot(monitor, target, async (snapshot) => {
      const victim = await startProgram(t, monitor);
      await Promise.all([
        restoreCall(monitor, snapshot, victim.pid).catch(unlessEnded),
        killSoon(victim, below),
      ]);
    }),

  execu: (t, monitor, target, below) =>
    withSnapshot(monitor, target, ({ path }) => killSoon(monitor.execu(t, path), below)),

  async client(t, monitor, target) {
    const [connection, snapshot] = [connect(t, monitor), { pid: target.pid, name: 'abandoned' }];
    connection.send({ capture: snapshot });
    connection.socket.close();
    await until('the snapshot', () => removeCall(monitor, snapshot).catch(() => false));
  },
};
