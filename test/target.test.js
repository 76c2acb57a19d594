// The target notices nothing but the pause, whatever it is doing.
import t from 'tap';
import {
  childrenOf,
  compile,
  hasEnded,
  inBothModes,
  passes,
  procFile,
  startMonitor,
  stateOf,
  statusField,
  survives,
  threadsOf,
  until,
  untilState,
} from './support/index.js';

const monitor = await startMonitor(t);

t.test('no child, signal, EINTR, descriptor or mapping is left behind', async (t) => {
  const target = await monitor.start(t, [compile('unharmed')]);
  for (let round = 0; round < 3; round++) await monitor.capture(target.pid);
  t.strictSame(childrenOf(target.pid), []);
  t.strictSame(threadsOf(target.pid), [target.pid]);
  t.equal(statusField(target.pid, 'TracerPid'), '0');
  await passes(t, target);
});

t.test("the target's parent gains no child or zombie either", async (t) => {
  const parent = monitor.spawn(t, [compile('parent')]);
  const child = Number(await parent.line());
  await parent.ready();
  await monitor.capture(child);
  t.strictSame(childrenOf(parent.pid), [child]);
  await passes(t, parent);
});

t.test('the monitor keeps no doppelganger', async (t) => {
  await monitor.capture((await monitor.start(t, [compile('minimal')])).pid);
  const isPager = (pid) => procFile(pid, 'comm') === 'forku-pager\n';
  const settled = until('only pagers to remain', () =>
    childrenOf(monitor.process.pid).every(isPager),
  );
  await t.resolves(settled);
});

for (const thread of ['main', 'other']) {
  t.test(`registers are live in a computing thread: ${thread}`, async (t) => {
    const target = monitor.spawn(t, [compile('registers'), thread]);
    await target.expect('ready');
    const snapshot = await monitor.capture(target.pid);
    await passes(t, target, 'the original');
    await inBothModes(t, async (t, mode) => {
      await passes(t, monitor.execu(t, snapshot, { mode }), 'through execu');
      const foster = await monitor.start(t, [compile('foster'), 'sleep']);
      t.has(await monitor.restoreInto(t, foster.pid, snapshot, { mode }), { status: 0 });
      await passes(t, foster, 'in a foster');
    });
  });
}

t.test('memory that keeps changing is captured at one instant', (t) =>
  survives(t, monitor, [compile('churn')]),
);

for (const flags of [['-static'], ['-static-pie'], ['-no-pie']]) {
  for (const program of ['minimal', 'threads']) {
    t.test(`${program}, linked with ${flags}`, (t) =>
      survives(t, monitor, [compile(program, flags)]),
    );
  }
}

t.test('several targets are captured at once', async (t) => {
  const targets = await Promise.all([0, 1, 2].map(() => monitor.start(t, [compile('store')])));
  await Promise.all(targets.map((target, number) => target.ask(`set ${number}`)));
  const made = await Promise.all(targets.map(({ pid }) => monitor.json(t, ['snapshot', pid, 'a'])));
  for (const [number, { path }] of made.entries()) {
    t.equal(await monitor.execu(t, path).ask('get'), `holds ${number}`);
  }
});

t.test('a stopped target stays stopped', async (t) => {
  const target = await monitor.start(t, [compile('minimal')]);
  target.kill('SIGSTOP');
  await untilState(target.pid, 'T');
  const snapshot = await monitor.capture(target.pid);

  await inBothModes(t, async (t, mode) => {
    await passes(t, monitor.execu(t, snapshot, { mode }), 'a copy runs');
    const copy = monitor.execu(t, snapshot, { mode, flags: ['--as-captured'] });
    await t.resolves(untilState(copy.pid, 'T'), 'with --as-captured it starts stopped');
    copy.kill('SIGCONT');
    await passes(t, copy, 'and runs once continued');
  });

  t.equal(stateOf(target.pid), 'T');
  target.kill('SIGCONT');
  await passes(t, target, 'the original runs once continued');
});

t.test('--leave-stopped stops the target, but not its copies', async (t) => {
  const target = await monitor.start(t, [compile('threads')]);
  const { path } = await monitor.json(t, ['snapshot', '--leave-stopped', target.pid, 'a']);
  await Promise.all(threadsOf(target.pid).map((thread) => untilState(thread, 'T')));
  t.equal(statusField(target.pid, 'TracerPid'), '0');
  await passes(t, monitor.execu(t, path), 'the copy');
  target.kill('SIGCONT');
  await passes(t, target, 'the original, once continued');
});

t.test('--kill ends the target once it is captured', async (t) => {
  const target = await monitor.start(t, [compile('threads')]);
  const { path } = await monitor.json(t, ['snapshot', '--kill', target.pid, 'a']);
  t.strictSame(await target.exit(), { status: null, signal: 'SIGKILL' });
  await inBothModes(t, (t, mode) => passes(t, monitor.execu(t, path, { mode })));
});

t.test('--kill and --leave-stopped spare the target when the capture fails', async (t) => {
  const target = await monitor.start(t, [compile('minimal')]);
  await monitor.capture(target.pid, 'taken');
  for (const flag of ['--kill', '--leave-stopped']) {
    t.has(await monitor.forku(t, ['snapshot', flag, target.pid, 'taken']), { status: 1 });
  }
  t.notOk(hasEnded(target.pid));
  await passes(t, target);
});
