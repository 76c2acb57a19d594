// From the host, into and out of other namespaces and roots.
import { copyFileSync, mkdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  adopt,
  childrenOf,
  compile,
  inBothModes,
  needsCommand,
  needsNamespaces,
  needsRoot,
  passes,
  refuses,
  startMonitor,
  tempDir,
  untilBlocked,
} from './support/index.js';

const monitor = await startMonitor(t);
const NAMESPACES = ['--pid', '--fork', '--mount-proc', '--net', '--ipc', '--uts'];
const NEEDS = { ...needsNamespaces('--map-root-user', ...NAMESPACES), ...needsRoot('a container') };

/** A root directory that holds /resident, and a /data that the host lacks. */
function makeRoot(t) {
  const root = join(tempDir(t), 'root');
  for (const dir of ['', 'data', 'proc', 'dev']) mkdirSync(join(root, dir), { mode: 0o777 });
  copyFileSync(compile('resident', ['-static']), join(root, 'resident'));
  writeFileSync(join(root, 'data/file'), 'abcdefgh');
  symlinkSync('/data', join(root, 'link'));
  return root;
}

/** The wrapper, with the `pid` of the program at the end of its line of children. */
async function startInside(t, argv, options) {
  const wrapper = monitor.spawn(t, argv, options);
  await wrapper.expect('ready');
  let pid = wrapper.pid;
  while (childrenOf(pid).length > 0) pid = adopt(t, childrenOf(pid)[0]);
  await untilBlocked(pid);
  return { wrapper, pid };
}

function crunCommand(t, root, role) {
  const bundle = tempDir(t);
  const config = {
    ociVersion: '1.0.0',
    root: { path: root },
    process: {
      args: ['/resident', role],
      cwd: '/',
      user: { uid: 0, gid: 0 },
      noNewPrivileges: true,
    },
    mounts: [
      { destination: '/proc', type: 'proc', source: 'proc' },
      { destination: '/dev', type: 'tmpfs', source: 'tmpfs' },
    ],
    linux: {
      namespaces: ['pid', 'mount', 'network', 'ipc', 'uts'].map((type) => ({ type })),
      seccomp: {
        defaultAction: 'SCMP_ACT_ALLOW',
        syscalls: [{ names: ['getppid'], action: 'SCMP_ACT_ERRNO' }],
      },
    },
  };
  writeFileSync(join(bundle, 'config.json'), JSON.stringify(config));
  const crun = ['crun', '--root', join(bundle, 'state'), '--cgroup-manager=disabled'];
  // crun refuses a host that mixes both versions of cgroups, so it is shown the second alone.
  const unified = 'mount -t cgroup2 -o ro none /sys/fs/cgroup 2>/dev/null; exec "$@"';
  return [
    'unshare',
    '--mount',
    'sh',
    '-c',
    unified,
    'sh',
    ...crun,
    'run',
    '--no-new-keyring',
    '--bundle',
    bundle,
    role,
  ];
}

const WAYS = {
  chroot: (t, root, role) => ['unshare', '--root', root, '/resident', role],
  'namespaces, as their first process': (t, root, role) => [
    'unshare',
    '--map-root-user',
    ...NAMESPACES,
    '--root',
    root,
    '/resident',
    role,
  ],
  'namespaces, under an init': (t, root, role) => [
    'unshare',
    ...NAMESPACES,
    'sh',
    '-c',
    'unshare --root "$0" /resident "$1"; exit',
    root,
    role,
  ],
  crun: crunCommand,
};

for (const [way, command] of Object.entries(WAYS)) {
  t.test(way, { ...NEEDS, ...(way === 'crun' && needsCommand('crun')) }, async (t) => {
    const root = makeRoot(t);
    const target = await startInside(t, command(t, root, 'target'));
    const snapshot = await monitor.capture(target.pid);
    const { Namespaces } = await monitor.metadata(snapshot);
    for (const kind of ['pid', 'mnt', 'net', 'user']) {
      const { dev, ino } = statSync(`/proc/${target.pid}/ns/${kind}`);
      t.match(String(Namespaces), `${kind}=${dev}:${ino}`);
    }
    await passes(t, target.wrapper, 'the original');

    for (const mode of [undefined, 'copy']) {
      const foster = await startInside(t, command(t, root, 'foster'));
      t.has(await monitor.restoreInto(t, foster.pid, snapshot, { mode }), { status: 0 });
      await passes(t, foster.wrapper, 'a copy in another such container');
    }
    const onHost = monitor.execu(t, snapshot, { flags: ['--other-credentials'] });
    refuses(t, await onHost.finish('go\n'), 125, /\(?\/data\/file.*cannot be opened/);
  });
}

t.test("a host's snapshot goes into a container that lacks its program", NEEDS, async (t) => {
  const snapshot = await monitor.capture((await monitor.start(t, [compile('threads')])).pid);
  await inBothModes(t, async (t, mode) => {
    const foster = await startInside(
      t,
      WAYS['namespaces, under an init'](t, makeRoot(t), 'foster'),
    );
    t.has(await monitor.restoreInto(t, foster.pid, snapshot, { mode }), { status: 0 });
    await passes(t, foster.wrapper);
  });
});

t.test('--same-pid gives a copy the ids that it had in its container', NEEDS, async (t) => {
  for (const init of [[], ['sh', '-c', '"$0"; exit']]) {
    const target = await startInside(t, ['unshare', ...NAMESPACES, ...init, compile('same_ids')]);
    const snapshot = await monitor.capture(target.pid);
    await passes(t, monitor.execu(t, snapshot, { flags: ['--same-pid'] }));
  }
});
