// Kills the monitor or its pager at a random moment, while it captures and restores without a rest.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { startMonitor } from '../support/monitor.js';
import { pagersOf } from '../support/proc.js';
import { captureCall, restoreCall } from '../support/rpc.js';
import { assertHolds, renumber, startProgram, untilUntraced } from './cycle.js';

async function untilItFails(action) {
  for (;;) await action();
}

/** A foster may have been killed, but if it answers, it is its old self or the copy. */
async function assertWholeOrEnded(foster, number) {
  const { status, signal, stdout } = await foster.finish('check\n');
  if (signal !== 'SIGKILL' && status !== 125)
    assert.match(stdout, new RegExp(`^ok (0|${number})\n$`), foster.describe());
}

export async function crashMonitor(t, below) {
  const monitor = await startMonitor(t);
  const [target, foster] = await Promise.all([0, 1].map(() => startProgram(t, monitor)));
  const number = await renumber(target, below);
  const snapshot = await captureCall(monitor, target.pid);
  const copy = monitor.execu(t, snapshot.path);
  await copy.ask('ping');
  const restores = below(2) === 0;
  const work = () =>
    restores ? restoreCall(monitor, snapshot, foster.pid) : captureCall(monitor, target.pid);
  const failure = untilItFails(work).catch((error) => error);
  await delay(below(40));
  await monitor.stop('SIGKILL');
  assert.match((await failure).message, /went away|cannot connect/);
  await untilUntraced(target);
  await Promise.all([assertHolds(target, number), assertHolds(copy, number)]);
  await assertWholeOrEnded(foster, number);
}

export async function crashPager(t, monitor, target, below) {
  const number = await renumber(target, below);
  const { path } = await captureCall(monitor, target.pid);
  await assertHolds(monitor.execu(t, path), number);
  const copy = monitor.execu(t, path);
  // A page from a template with no pager would fail the check for zeros in each of these.
  const outcome = copy.finish(`set ${number}\n`.repeat(20));
  await delay(below(20));
  for (const pager of pagersOf(monitor.process.pid)) process.kill(pager, 'SIGKILL');
  const { status, signal } = await outcome;
  assert.ok(status === 0 || signal === 'SIGKILL', copy.describe());
  await assertHolds(target, number);
}
