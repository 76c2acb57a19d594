// Each kernel feature that has a fallback, switched off with FORKU_DISABLE.
import { join } from 'node:path';
import t from 'tap';
import { FEATURES } from '../dist/linux/features.js';
import {
  PYTHON,
  captureCall,
  compile,
  exists,
  isMounted,
  needsNamespaces,
  passes,
  procFile,
  refuses,
  source,
  startMonitor,
  tempDir,
  until,
} from './support/index.js';

const without = (t, features) => startMonitor(t, { env: { FORKU_DISABLE: features } });

/** The self-checking programs that lean on each feature. */
const PROGRAMS = {
  'pagemap-scan': ['sparse', 'private_file new', 'protections', 'dontneed', 'reservation'],
  userfaultfd: ['dontneed', 'mremap'],
  'write-tracking': ['minimal'],
  'map-files': [
    'shared_anonymous',
    'shared_file new',
    'deleted_shared_file new',
    'past_end new',
    'odd_names x',
    'unreachable_files views',
    'unreachable_files memfd-views',
    'unreachable_files sparse',
  ],
  'timer-ids': ['posix_timers'],
  fork: ['churn', 'threads', 'protections', 'advice', 'shared_anonymous'],
  fuse: ['threads'],
};

/** As `survives`, but with no need of the tree or the pager. */
async function comesBack(t, monitor, argv) {
  const cwd = tempDir(t);
  const target = await monitor.start(t, argv, { cwd });
  const { path } = await captureCall(monitor, target.pid);
  await passes(t, target, 'the original');
  const mode = monitor.env.FORKU_DISABLE.includes('userfaultfd') ? 'copy' : undefined;
  await passes(t, monitor.execu(t, path, { mode, cwd }), 'a copy');
}

const EXTRAS = {
  async userfaultfd(t, monitor, target) {
    const { path } = await captureCall(monitor, target.pid);
    const copy = await monitor.execu(t, path).finish('get\n');
    t.match(copy, { status: 0, stdout: 'holds 1\n', stderr: /^[^\n]*copying memory[^\n]*\n$/ });
    refuses(t, await monitor.execu(t, path, { mode: 'share' }).finish(), 125, /--memory copy/);
  },

  async 'write-tracking'(t, monitor, target) {
    for (const number of [2, 3]) {
      await target.ask(`set ${number}`);
      const result = await monitor.forku(t, ['snapshot', '--track', target.pid, number]);
      t.match(result, { status: 0, stderr: /^[^\n]*took a full snapshot[^\n]*\n$/ });
      t.equal(await monitor.execu(t, result.stdout.trim()).ask('get'), `holds ${number}`);
    }
  },

  async fork(t, monitor) {
    const target = await monitor.start(t, [compile('protections')]);
    const { path } = await captureCall(monitor, target.pid);
    const pidfile = join(tempDir(t), 'pid');
    const copy = monitor.execu(t, path, { flags: ['--pidfile', pidfile] });
    await until('the copy', () => exists(pidfile));
    // Its inaccessible pages can be read only in a fork, unless it has them already.
    const shares = procFile(copy.pid, 'maps').includes('forku-template');
    const outcome = await captureCall(monitor, copy.pid).catch((error) => error);
    t.equal(outcome.code, shares ? 'UNSUPPORTED' : undefined, outcome.message);
    await passes(t, copy);
  },

  async fuse(t, monitor, target) {
    t.notOk(isMounted(monitor.mount));
    t.match(monitor.process.stderr, /no tree/);
    const path = await monitor.snapshot(t, target.pid);
    t.has(await monitor.restoreInto(t, target.pid, path), { status: 0 });
    t.has(await monitor.forku(t, ['rm', path]), { status: 0 });
    t.notOk((await monitor.json(t, ['list'])).some((snapshot) => snapshot.path === path));
    t.has(await monitor.forku(t, ['stop']), { status: 0 });
  },
};
EXTRAS['pagemap-scan'] = EXTRAS['write-tracking'];

async function runPrograms(t, monitor, lines) {
  for (const line of new Set(lines)) {
    const [name, ...args] = line.split(' ');
    await t.test(line, (t) => comesBack(t, monitor, [compile(name), ...args]));
  }
}

for (const feature of FEATURES) {
  t.test(`without ${feature}`, async (t) => {
    const monitor = await without(t, feature);
    await runPrograms(t, monitor, PROGRAMS[feature]);
    await EXTRAS[feature]?.(t, monitor, await monitor.start(t, [compile('store')]));
  });
}

t.test('without any of them', async (t) => {
  const monitor = await without(t, FEATURES.join());
  await runPrograms(t, monitor, Object.values(PROGRAMS).flat());
  await t.test('python', (t) =>
    comesBack(t, monitor, [PYTHON, '-B', source('descriptors/nameless.py')]),
  );
  await t.test('a covered file is not taken for its cover', needsNamespaces('--mount'), (t) =>
    comesBack(t, monitor, ['unshare', '--mount', compile('unreachable_files'), 'covered']),
  );
});
