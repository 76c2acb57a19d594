// A program with a 1 GiB heap.
import { readdir } from 'node:fs/promises';
import { freemem } from 'node:os';
import t from 'tap';
import { compile, inBothModes, skipUnless, startMonitor, withDeadline } from './support/index.js';

const GIB = 2 ** 30;
const needsMemory = skipUnless(freemem() > 4 * GIB, 'needs 4 GiB of free memory');

t.test('a 1 GiB heap', needsMemory, async (t) => {
  const monitor = await startMonitor(t);
  const small = await monitor.capture((await monitor.start(t, [compile('minimal')])).pid);
  const target = await monitor.start(t, [compile('store'), 1024]);

  const start = performance.now();
  let capturing = true;
  let longestSilence = 0;
  const browse = async () => {
    while (capturing) {
      const asked = performance.now();
      await withDeadline('a listing', readdir(monitor.mount));
      await monitor.read(small);
      longestSilence = Math.max(longestSilence, performance.now() - asked);
    }
  };
  const capture = monitor.capture(target.pid).finally(() => (capturing = false));
  const [snapshot] = await Promise.all([capture, browse()]);
  // A monitor that blocks is silent for nearly all of the capture, however fast the machine is.
  const silence = longestSilence / (performance.now() - start);
  t.ok(silence < 0.5, `the tree answers during the capture (longest gap ${silence.toFixed(2)})`);

  t.ok(Number((await monitor.metadata(snapshot))['Present pages']) >= GIB / 4096);
  t.has(await target.finish('get\n'), { status: 0, stdout: 'holds 1\n' }, 'the original');
  await inBothModes(t, async (t, mode) => {
    const copy = monitor.execu(t, snapshot, { mode });
    t.has(await copy.finish('get\n'), { status: 0, stdout: 'holds 1\n' });
  });
});
