// The monitor's life: starting, stopping, recovering, and whom it serves.
import { chmodSync, readdirSync } from 'node:fs';
import { readdir, readlink, stat } from 'node:fs/promises';
import t from 'tap';
import {
  CTRL_C,
  FORKU,
  Monitor,
  PYTHON,
  compile,
  hasEnded,
  isMounted,
  needsRoot,
  openTerminal,
  passes,
  refuses,
  startMonitor,
  survives,
  until,
} from './support/index.js';

const NOBODY = { uid: 65534, gid: 65534, cwd: '/' };
const CONNECT = `
import socket, sys
socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET).connect(sys.argv[1])`;

for (const signal of ['SIGINT', 'SIGTERM']) {
  t.test(`${signal} unmounts the tree and removes the socket`, async (t) => {
    const monitor = await startMonitor(t);
    const socket = await readlink(monitor.path('socket'));
    await monitor.capture((await monitor.start(t, [compile('minimal')])).pid);
    t.ok(isMounted(monitor.mount), 'mounted while it runs');
    t.strictSame(await monitor.stop(signal), { status: 0, signal: null });
    t.notOk(isMounted(monitor.mount), 'unmounted');
    t.strictSame(readdirSync(monitor.mount), [], 'the directory is empty again');
    await t.rejects(stat(socket), { code: 'ENOENT' });
  });
}

t.test('it unmounts even while a process has its directory in the tree', async (t) => {
  const monitor = await startMonitor(t);
  await monitor.start(t, [compile('minimal')], { cwd: monitor.mount });
  t.has(await monitor.stop(), { status: 0 });
  t.notOk(isMounted(monitor.mount));
});

t.test('forku stop ends the monitor', async (t) => {
  const monitor = await startMonitor(t);
  t.has(await monitor.forku(t, ['stop']), { status: 0 });
  t.has(await monitor.process.exit(), { status: 0 });
  t.notOk(isMounted(monitor.mount));
});

t.test('a new monitor recovers the stale mount of a killed one', async (t) => {
  const monitor = await startMonitor(t);
  await monitor.stop('SIGKILL');
  await until('the mount to go stale', () =>
    readdir(monitor.mount).then(
      () => false,
      (error) => error.code === 'ENOTCONN',
    ),
  );
  await monitor.launch(t);
  await survives(t, monitor, [compile('minimal')]);
  await monitor.stop();
  t.notOk(isMounted(monitor.mount), 'the stale mount is not left underneath');
});

t.test('a second monitor on the same directory is refused', async (t) => {
  const monitor = await startMonitor(t);
  refuses(t, await monitor.forku(t, ['monitor', monitor.mount]), 1, /^forku: .*already/);
  await survives(t, monitor, [compile('minimal')]);
});

t.test('the mount may have spaces, commas and dollar signs in its name', async (t) => {
  const monitor = await startMonitor(t, { mountName: 'a b,$HOME' });
  await survives(t, monitor, [compile('minimal')]);
  await monitor.stop();
  t.notOk(isMounted(monitor.mount));
});

t.test('logs are JSON when they go to a pipe', async (t) => {
  const monitor = await startMonitor(t);
  await monitor.capture((await monitor.start(t, [compile('minimal')])).pid, 'logged');
  await monitor.stop();
  const { stdout, stderr } = await monitor.process.finish();
  const records = stderr.trimEnd().split('\n');
  t.equal(stdout, '', 'messages go to stderr');
  for (const record of records) t.hasProps(JSON.parse(record), ['level', 'time', 'msg']);
  t.match(stderr, /logged/, 'the capture is among them');
});

t.test('logs are readable on a terminal, and Ctrl-C stops the monitor', async (t) => {
  const monitor = new Monitor(t);
  const terminal = await openTerminal(t, monitor, [FORKU, 'monitor', monitor.mount]);
  const [line] = await terminal.match(/^.+\r\n/);
  t.notMatch(line, /"level":/);
  await until('the mount', () => isMounted(monitor.mount));
  await monitor.read(monitor.control);
  terminal.type(CTRL_C);
  t.has(await terminal.exit(), { status: 0 });
  t.notOk(isMounted(monitor.mount));
});

t.test('sn/socket leads to a SOCK_SEQPACKET socket that shrugs off nonsense', async (t) => {
  const monitor = await startMonitor(t);
  const nonsense = `
import socket, sys
for message in (b"\\xff" * 64, b"\\x0a\\x7f", b""):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as client:
        client.connect(sys.argv[1])
        client.send(message)`;
  t.has(await monitor.run(t, [PYTHON, '-c', nonsense, monitor.path('socket')]), { status: 0 });
  t.strictSame(await monitor.json(t, ['list']), []);
  t.notOk(hasEnded(monitor.process.pid));
});

t.test('tree and socket serve the owner only', needsRoot('becoming another user'), async (t) => {
  const monitor = await startMonitor(t);
  const target = await monitor.start(t, [compile('minimal')]);
  const snapshot = await monitor.capture(target.pid);
  const socket = await readlink(monitor.path('socket'));
  // Otherwise it is the test's own directories that keep the stranger out.
  chmodSync(monitor.dir, 0o755);
  chmodSync(monitor.runtimeDir, 0o755);
  t.has(await monitor.run(t, ['ls', monitor.dir], NOBODY), { stdout: 'sn\n' });
  t.has(await monitor.run(t, [PYTHON, '-c', CONNECT, socket]), { status: 0 }, 'the owner connects');

  const attempts = {
    'list the tree': ['ls', monitor.mount],
    'read a snapshot': ['cat', snapshot],
    capture: ['sh', '-c', `echo ${target.pid} other > "$0"`, monitor.control],
    connect: [PYTHON, '-c', CONNECT, socket],
  };
  for (const [what, argv] of Object.entries(attempts)) {
    const result = await monitor.run(t, argv, { ...NOBODY, env: { LC_ALL: 'C' } });
    t.match(result.stderr, /Permission denied/, `a stranger cannot ${what}`);
  }
  await passes(t, target);
});
