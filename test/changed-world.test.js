// The world changes between a capture and a restore.
import {
  copyFileSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  PASSED,
  compile,
  inBothModes,
  passes,
  refuses,
  startMonitor,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);
const library = (version) => compile('library', ['-shared', '-fPIC', `-DVERSION=${version}`]);

/** Starts a program that has loaded a private copy of version 1 of the library. */
async function startWithLibrary(t) {
  const path = join(tempDir(t), 'libversion.so');
  copyFileSync(library(1), path);
  return { path, target: await monitor.start(t, [compile('uses_library'), path]) };
}

/** Captures such a program and ends it, so that only the snapshot holds the library. */
async function captureWithLibrary(t) {
  const { path, target } = await startWithLibrary(t);
  const snapshot = await monitor.capture(target.pid);
  await passes(t, target, 'the original');
  return { path, snapshot };
}

/** Replaces the library as a package manager does. */
function upgrade(path) {
  copyFileSync(library(2), `${path}.new`);
  renameSync(`${path}.new`, path);
}

const copiesPass = (t, snapshot) =>
  inBothModes(t, (t, mode) => passes(t, monitor.execu(t, snapshot, { mode })));

t.test('a library upgraded after the capture', async (t) => {
  const { path, snapshot } = await captureWithLibrary(t);
  upgrade(path);
  await copiesPass(t, snapshot);
});

t.test('a library upgraded before the capture', async (t) => {
  const { path, target } = await startWithLibrary(t);
  upgrade(path);
  await copiesPass(t, await monitor.capture(target.pid));
});

t.test('the program itself is removed after the capture', async (t) => {
  const path = join(tempDir(t), 'program');
  copyFileSync(compile('minimal'), path);
  const target = await monitor.start(t, [path]);
  const snapshot = await monitor.capture(target.pid);
  await passes(t, target, 'the original');
  rmSync(path);
  await copiesPass(t, snapshot);
});

const DAMAGE = {
  'rewritten in place': (path) => writeFileSync(path, readFileSync(library(2)), { flag: 'r+' }),
  truncated: (path) => truncateSync(path, 4096),
};

for (const [how, damage] of Object.entries(DAMAGE)) {
  t.test(`a mapped file that was ${how} is refused by name`, async (t) => {
    const { path, snapshot } = await captureWithLibrary(t);
    damage(path);
    const reason = /^execu: cannot restore .*libversion\.so/;
    await inBothModes(t, async (t, mode) => {
      refuses(t, await monitor.execu(t, snapshot, { mode }).finish('go\n'), 125, reason);
      const foster = await monitor.start(t, [compile('unharmed')]);
      refuses(t, await monitor.restoreInto(t, foster.pid, snapshot, { mode }), 125, reason);
      await passes(t, foster, 'the foster is unharmed');
    });
  });
}

t.test('children are listed, not captured, and waiting for one gives ECHILD', async (t) => {
  const target = monitor.spawn(t, [compile('parent')]);
  const child = new RegExp(`\\b${await target.line()}\\b`);
  await target.ready();
  const { path, notes } = await monitor.json(t, ['snapshot', target.pid, 'a']);
  t.match(notes.join('\n'), child);
  t.match((await monitor.metadata(path))['Not restored'].join('\n'), child);

  await inBothModes(t, async (t, mode) => {
    const copy = monitor.execu(t, path, { mode });
    t.strictSame(await copy.finish(), { ...PASSED, stdout: 'ECHILD\n' });
  });
  await passes(t, target, 'the original still has its child');
});
