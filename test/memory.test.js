// In both memory modes, a copy gets from the kernel what the original would.
import t from 'tap';
import { MODES, compile, inBothModes, passes, startMonitor, survives } from './support/index.js';

const monitor = await startMonitor(t);

const PROGRAMS = {
  dontneed: 'MADV_DONTNEED gives zeros',
  mremap: 'mremap shrinks, grows and moves',
  munmap: 'munmap, and new memory at the same address',
  mprotect: 'mprotect of untouched pages',
  fork: 'fork, with MADV_DONTNEED in parent and child',
  orphan: 'a forked child outlives the copy',
  kernel_access: 'read() and write() on untouched pages',
  sparse: 'holes between pages of data',
  racing_faults: 'threads that fault and drop pages at once',
};

for (const [name, subject] of Object.entries(PROGRAMS)) {
  t.test(subject, async (t) => {
    const snapshot = await survives(t, monitor, [compile(name)]);
    const again = monitor.execu(t, snapshot, { mode: 'share' });
    await passes(t, again, 'the earlier copies left the template intact');
  });
}

t.test('a 1 TiB reservation is counted but not stored', async (t) => {
  const fields = await monitor.metadata(await survives(t, monitor, [compile('reservation')]));
  t.ok(Number(fields['Total pages']) > 2 ** 28);
  t.ok(Number(fields['Present pages']) < 4096);
});

t.test('a copy can itself be captured', async (t) => {
  const target = await monitor.start(t, [compile('generations')]);
  const first = await monitor.capture(target.pid);
  for (const parentMode of MODES) {
    await t.test(`a copy made with --memory ${parentMode}`, async (t) => {
      const copy = monitor.execu(t, first, { mode: parentMode });
      copy.send('go');
      await copy.ready();
      const second = await monitor.capture(copy.pid);
      await passes(t, copy, 'the captured copy');
      await inBothModes(t, (t, mode) => passes(t, monitor.execu(t, second, { mode })));
    });
  }
});
