// A wait that a capture interrupts neither fails, ends early nor starts over.
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { MODES, compile, startMonitor } from './support/index.js';

// The time spent in the wait before the capture is the subject here, hence the delays. A wait that
// is kept takes 6 s, and one that starts over takes 9 s or more.
const WAIT_MS = 6000;
const CAPTURE_AT_MS = 3000;
const STARTED_OVER_MS = 8000;
const CALLS = [
  'nanosleep',
  'clock_nanosleep',
  'poll',
  'select',
  'epoll_wait',
  'sigtimedwait',
  'futex',
];

const monitor = await startMonitor(t);
const waits = compile('waits');
t.jobs = 2 * CALLS.length;

const waited = async (child) => Number((await child.match(/^waited (\d+)\n/))[1]);

async function checkWait(t, call, captures) {
  const target = await monitor.start(t, [waits, call, WAIT_MS]);
  await delay(CAPTURE_AT_MS);
  let snapshot;
  for (let round = 0; round < captures; round++) snapshot = await monitor.capture(target.pid);
  t.equal(target.stdout, 'ready\n', 'captured during the wait');
  const copies = MODES.map((mode) => monitor.execu(t, snapshot, { mode }));

  const ms = await waited(target);
  t.ok(ms >= WAIT_MS && ms < STARTED_OVER_MS, `the original waited ${ms} ms of ${WAIT_MS}`);
  for (const copy of copies) {
    // Measured from the original's start, on the clock that they share.
    t.ok((await waited(copy)) >= WAIT_MS, 'a copy finishes the wait');
    t.has(await copy.exit(), { status: 0 });
  }
}

for (const call of CALLS) {
  t.test(`${call} keeps its timing`, (t) => checkWait(t, call, 1));
  // The first capture can leave the target in restart_syscall, which means nothing to a copy.
  t.test(`${call} keeps its timing when captured twice`, (t) => checkWait(t, call, 2));
}
