// Ordinary users, and what keeps users apart.
import { chmodSync, copyFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import {
  EXECU,
  FORKU,
  PASSED,
  PYTHON,
  SPARE_UID,
  compile,
  needsOtherUsers,
  needsTracking,
  ordinaryUser,
  passes,
  refuses,
  skipUnless,
  socketOf,
  source,
  spawn,
  startMonitor,
  statusField,
  tempDir,
} from './support/index.js';

const watchful = compile('watchful');
const COPYING = /^[^\n]*copying memory[^\n]*\n$/;

function homeOf(t, user) {
  const dir = tempDir(t);
  user.own(dir);
  return dir;
}

async function comesBack(t, monitor, user, argv, { cwd = homeOf(t, user), flags, before } = {}) {
  const target = await monitor.start(t, argv, { cwd });
  before?.();
  const snapshot = await monitor.snapshot(t, target.pid);
  await passes(t, target, 'the original');
  await passes(t, monitor.execu(t, snapshot, { mode: 'copy', flags }), 'a copy');
}

t.test('a user with no privilege', needsOtherUsers(), async (t) => {
  const user = await ordinaryUser(t);
  const monitor = await startMonitor(t, { user });
  t.equal(Number.parseInt(statusField(monitor.process.pid, 'CapPrm'), 16), 0);

  await t.test('uses the tree, and is told once why memory is copied', async (t) => {
    const { pid } = await monitor.start(t, [watchful, 'fragile']);
    const script = 'echo "$0 a" > sn/control && grep -c "Total pages" "sn/$0/a" && exec "sn/$0/a"';
    const result = await monitor.run(t, ['sh', '-c', script, pid], { input: 'check\n' });
    t.match(result, { status: 0, stdout: '1\nok 0\n', stderr: COPYING });
  });

  await t.test('restores into a running foster', async (t) => {
    const [target, foster] = await Promise.all(
      [0, 1].map(() => monitor.start(t, [watchful, 'threads'])),
    );
    await target.ask('set 4');
    const result = await monitor.restoreInto(t, foster.pid, await monitor.snapshot(t, target.pid));
    t.match(result, { status: 0, stderr: COPYING });
    t.equal(await foster.ask('check'), 'ok 4');
  });

  const { status } = await monitor.run(t, [
    'unshare',
    '--user',
    '--pid',
    '--fork',
    '--mount-proc',
    '--map-root-user',
    'true',
  ]);
  await t.test(
    '--same-pid',
    skipUnless(status === 0, 'users may not make namespaces'),
    async (t) => {
      await comesBack(t, monitor, user, [compile('same_ids')], { flags: ['--same-pid'] });
      const snapshot = await monitor.snapshot(t, (await monitor.start(t, [watchful, 'alone'])).pid);
      const pidfile = join(monitor.dir, 'pid');
      await monitor.execu(t, snapshot, { flags: ['--same-pid', '--pidfile', pidfile] }).ask('ping');
      t.match(
        statusField(Number(await monitor.read(pidfile)), 'CapPrm'),
        /^0+$/,
        'no capability stays',
      );
    },
  );

  await t.test('shared anonymous memory', (t) =>
    comesBack(t, monitor, user, [compile('shared_anonymous')]),
  );

  for (const name of ['inotify', 'nameless', 'files', 'listeners']) {
    await t.test(`descriptors: ${name}`, (t) =>
      comesBack(t, monitor, user, [PYTHON, '-B', source(`descriptors/${name}.py`)]),
    );
  }

  await t.test('a deleted library', (t) => {
    const library = join(homeOf(t, user), 'library.so');
    copyFileSync(compile('library', ['-shared', '-fPIC', '-DVERSION=1']), library);
    const before = () => rmSync(library);
    return comesBack(t, monitor, user, [compile('uses_library'), library], { before });
  });

  await t.test('incremental snapshots', needsTracking(), async (t) => {
    const { pid } = await monitor.start(t, [compile('store')]);
    await monitor.snapshot(t, pid, '--track');
    const { path, storedBytes } = await monitor.json(t, ['snapshot', pid, 'next']);
    t.ok(storedBytes < 2 ** 20);
    t.equal(await monitor.execu(t, path).ask('get'), 'holds 1');
  });

  await t.test("reaches neither root's process nor a non-dumpable one", async (t) => {
    const hidden = await monitor.start(t, [watchful, 'alone']);
    const snapshot = await monitor.snapshot(t, hidden.pid);
    await hidden.ask('hide');
    for (const other of [hidden, await spawn(t, [watchful, 'alone']).ready()]) {
      refuses(t, await monitor.forku(t, ['snapshot', other.pid, 'a']), 1, /your own and dumpable/);
      refuses(t, await monitor.restoreInto(t, other.pid, snapshot), 125, /your own and dumpable/);
      t.equal(await other.ask('check'), 'ok 0');
    }
  });
});

t.test('a user who may not open /dev/fuse has the commands', needsOtherUsers(), async (t) => {
  const user = await ordinaryUser(t, { fuse: false });
  const monitor = await startMonitor(t, { user });
  t.match(monitor.process.stderr, /no tree, since \/dev\/fuse/);
  await comesBack(t, monitor, user, [compile('threads')]);
  t.equal((await monitor.json(t, ['list'])).length, 1);
});

t.test("root's monitor", needsOtherUsers(), async (t) => {
  const monitor = await startMonitor(t);
  const [user, stranger] = [await ordinaryUser(t), await ordinaryUser(t, { uid: SPARE_UID + 1 })];
  const startAs = (t, who, ...prefix) =>
    monitor.start(t, who?.command([watchful, 'threads']) ?? [...prefix, watchful, 'threads']);
  const target = await startAs(t, user);
  await target.ask('set 5');
  const snapshot = await monitor.capture(target.pid);

  await t.test('checks the peer even where the socket is open to all', async (t) => {
    const socket = socketOf(monitor);
    for (const path of [socket, dirname(socket), monitor.runtimeDir]) chmodSync(path, 0o777);
    t.teardown(() => chmodSync(dirname(socket), 0o700));
    const client = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
s.connect(sys.argv[1])
print(b"serves only user 0" in s.recv(4096), s.recv(4096))`;
    const result = await monitor.run(t, user.command([PYTHON, '-c', client, socket]));
    t.strictSame(result, { ...PASSED, stdout: "True b''\n" });
  });

  await t.test("is closed to the target's own user", async (t) => {
    chmodSync(monitor.dir, 0o755);
    const options = { env: { XDG_RUNTIME_DIR: homeOf(t, user) } };
    for (const argv of [
      ['cat', snapshot],
      ['ls', monitor.mount],
      [FORKU, 'list'],
      [EXECU, snapshot],
    ]) {
      const { status, stdout } = await monitor.run(t, user.command(argv), options);
      t.ok(status > 0 && stdout === '', argv[0]);
    }
  });

  await t.test("restores into a foster of the target's user", async (t) => {
    const foster = await startAs(t, user);
    t.has(await monitor.restoreInto(t, foster.pid, snapshot), { status: 0 });
    t.equal(await foster.ask('check'), 'ok 5');
  });

  const needsFlag = async (t, from, foster, reason) => {
    refuses(t, await monitor.restoreInto(t, foster.pid, from), 125, reason);
    t.equal(await foster.ask('check'), 'ok 0', 'the foster is untouched');
    const flags = ['--other-credentials'];
    t.has(await monitor.restoreInto(t, foster.pid, from, { flags }), { status: 0 });
    t.equal(await foster.ask('check'), 'ok 5');
  };

  await t.test('needs --other-credentials for any other user', async (t) => {
    await needsFlag(t, snapshot, await startAs(t, stranger), /of user 61235.*--other-credentials/);
    await needsFlag(t, snapshot, await startAs(t), /of user 0/);
    refuses(t, await monitor.execu(t, snapshot).finish(), 125, /--other-credentials/);
  });

  const LESSER = {
    capabilities: ['setpriv', '--bounding-set=-all', '--inh-caps=-all'],
    group: ['setpriv', '--regid', SPARE_UID, '--clear-groups'],
    'user namespace': ['unshare', '--map-root-user'],
  };
  for (const [what, prefix] of Object.entries(LESSER)) {
    await t.test(`needs --other-credentials to gain by ${what}`, async (t) => {
      const lesser = await startAs(t, undefined, ...prefix);
      await lesser.ask('set 5');
      await needsFlag(t, await monitor.capture(lesser.pid), await startAs(t), new RegExp(what));
    });
  }

  await t.test("keeps a non-dumpable target's copy non-dumpable", async (t) => {
    await target.ask('hide');
    const foster = await startAs(t, user);
    const hidden = await monitor.capture(target.pid);
    t.has(await monitor.restoreInto(t, foster.pid, hidden), { status: 0 });
    t.equal(await foster.ask('dumpable'), 'no');
    const copy = monitor.execu(t, hidden, { flags: ['--other-credentials'] });
    t.equal(await copy.ask('dumpable'), 'no');
  });
});
