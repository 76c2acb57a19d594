// A filter that forbids forku's own calls neither kills the target nor vanishes from a copy.
import t from 'tap';
import { compile, inBothModes, passes, refuses, startMonitor } from './support/index.js';

const monitor = await startMonitor(t);

t.test('a filtered target', async (t) => {
  const target = await monitor.start(t, [compile('seccomp')]);
  const capture = await monitor.forku(t, ['snapshot', target.pid, 'a']);
  await passes(t, target, 'the target lives, under its filter');
  // Reading or suspending a filter takes privilege. Without it, a clear refusal is right.
  if (capture.status !== 0 && process.getuid() !== 0) return refuses(t, capture, 1, /seccomp/);
  t.has(capture, { status: 0 });

  await inBothModes(t, async (t, mode) => {
    const copy = monitor.execu(t, monitor.path(target.pid, 'a'), { mode });
    await passes(t, copy, 'the copy has both filters, in order');
  });
});

t.test('a filtered foster is taken over or refused, but never killed', async (t) => {
  const snapshot = await monitor.capture((await monitor.start(t, [compile('minimal')])).pid);
  const foster = await monitor.start(t, [compile('seccomp')]);
  const result = await monitor.restoreInto(t, foster.pid, snapshot);
  if (result.status !== 0) refuses(t, result, 125, /seccomp/);
  await passes(t, foster, 'either program runs to its end');
});
