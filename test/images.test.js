// Images: export, import, and running one with no monitor.
import { chmodSync, copyFileSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { exportImage, imageOf } from './support/images.js';
import {
  EXECU,
  FORKU,
  PASSED,
  PYTHON,
  ROOT,
  childrenOf,
  compile,
  inBothModes,
  needsCommand,
  needsRoot,
  openTerminal,
  passes,
  refuses,
  source,
  startMonitor,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);
const library = compile('library', ['-shared', '-fPIC', '-DVERSION=1']);

t.test('an image runs with no monitor, and comes back into another', async (t) => {
  const first = await startMonitor(t);
  const target = await first.start(t, [compile('store')]);
  await target.ask('set 7');
  const image = await exportImage(t, first, await first.capture(target.pid, 'seven'));
  await first.stop();
  t.equal(statSync(image).mode & 0o777, 0o600);
  t.strictSame(readdirSync(dirname(image)), ['image.forku'], 'nothing is left beside it');

  const copy = first.execu(t, image);
  t.equal(await copy.ask('get'), 'holds 7');
  t.strictSame(childrenOf(copy.pid), [], 'nor beside the copy');
  t.equal(await first.execu(t, image, { flags: ['--same-pid'] }).ask('pid'), `pid ${target.pid}`);
  const foster = await first.start(t, [compile('tls')]);
  t.has(await first.restoreInto(t, foster.pid, image), { status: 0, stderr: '' });
  t.equal(await foster.ask('get'), 'holds 7');
  refuses(t, await first.execu(t, image, { mode: 'share' }).finish(), 125, /forku import/);

  const path = monitor.path(target.pid, 'seven');
  t.has(await monitor.forku(t, ['import', image]), { status: 0, stdout: `${path}\n` });
  await inBothModes(t, async (t, mode) => {
    t.equal(await monitor.execu(t, path, { mode }).ask('get'), 'holds 7');
  });
  refuses(t, await monitor.forku(t, ['import', image]), 1, /already exists/);
  t.has(await monitor.json(t, ['import', image, 'again']), { name: 'again' });
});

for (const name of ['nameless', 'socket_pairs', 'files']) {
  t.test(`descriptors survive an image: ${name}`, async (t) => {
    const argv = [PYTHON, '-B', source(`descriptors/${name}.py`)];
    const target = await monitor.start(t, argv, { cwd: tempDir(t) });
    const image = await exportImage(t, monitor, await monitor.capture(target.pid));
    await passes(t, monitor.execu(t, image), 'run where it lies');
    await passes(t, monitor.execu(t, (await monitor.json(t, ['import', image, 'i'])).path));
  });
}

t.test('an image streams through zstd', needsCommand('zstd'), async (t) => {
  const { pid } = await monitor.start(t, [compile('store'), 300]);
  const script = `set -o pipefail; /usr/bin/time -f %M "$0" export "$1" - | zstd -1 | zstd -d |
    "$0" import - streamed`;
  const result = await monitor.run(t, ['bash', '-c', script, FORKU, await monitor.capture(pid)]);
  t.has(result, { status: 0, stdout: `${monitor.path(pid, 'streamed')}\n` });
  t.ok(Number(result.stderr) < 150 * 1024, `the export took ${result.stderr.trim()} KiB`);
  t.equal(await monitor.execu(t, monitor.path(pid, 'streamed')).ask('get'), 'holds 1');
});

t.test('a slow stream shows its progress on a terminal', async (t) => {
  const { pid } = await monitor.start(t, [compile('store')]);
  const env = { FORKU, SNAPSHOT: await monitor.capture(pid) };
  const slowly = 'for i in 1 2 3 4 5 6; do head -c 1M; sleep 0.3; done; cat';
  const script = `"$FORKU" export "$SNAPSHOT" - | { ${slowly}; } | "$FORKU" import - slow; echo end`;
  const terminal = await openTerminal(t, monitor, ['sh', '-c', script], { env });
  const [screen] = await terminal.match(/^[^]*end\r\n/);
  t.match(screen, /exporting: [\d.]+ MiB of [\d.]+ MiB \(\d+%\)/);
  t.match(screen, /importing: [\d.]+ MiB/);
  t.match(screen, monitor.path(pid, 'slow'));
});

t.test('a failed export leaves the old file alone', async (t) => {
  const { pid } = await monitor.start(t, [compile('store')]);
  const image = join(tempDir(t), 'old');
  writeFileSync(image, 'precious');
  const script = 'trap "" XFSZ; ulimit -f 100; exec "$0" export "$1" "$2"';
  const result = await monitor.run(t, [
    'sh',
    '-c',
    script,
    FORKU,
    await monitor.capture(pid),
    image,
  ]);
  refuses(t, result, 1, /too large/);
  t.equal(readFileSync(image, 'utf8'), 'precious');
  t.strictSame(readdirSync(dirname(image)), ['old']);
});

t.test('a library that is gone by the export is embedded unasked', async (t) => {
  const path = join(tempDir(t), 'libversion.so');
  copyFileSync(library, path);
  const target = await monitor.start(t, [compile('uses_library'), path]);
  const snapshot = await monitor.capture(target.pid);
  rmSync(path);
  await passes(t, monitor.execu(t, await exportImage(t, monitor, snapshot)));
});

t.test('--bundle runs in a bare chroot', needsRoot('chroot'), async (t) => {
  const program = [PYTHON, '-c', 'print("ready", flush=True); input(); print("ok")'];
  const [bundled, plain] = [
    await imageOf(t, monitor, program, ['--bundle']),
    await imageOf(t, monitor, program),
  ];
  const root = tempDir(t);

  copyFileSync(compile('minimal', ['-static']), join(root, 'foster'));
  const foster = await monitor.start(t, ['chroot', root, '/foster']);
  t.has(await monitor.restoreInto(t, foster.pid, bundled), { status: 0, stderr: '' });
  await passes(t, foster, 'in a foster whose root holds one static program');

  // Just what execu itself needs: the package, /proc, and Node with its libraries.
  const script = `set -e; cd "$1"; mkdir -p proc forku; mount -t proc proc proc
    mount --bind "$2" forku; cp "$4" image; touch node; mount --bind "$3" node
    ldd "$3" | grep -o '/[^ ]*' | xargs cp --parents -L -t .
    FORKU_NODE=/node exec chroot . /forku/bin/execu /image`;
  const inside = (image) =>
    monitor.run(
      t,
      ['unshare', '-m', 'sh', '-c', script, 'sh', root, ROOT, process.execPath, image],
      { input: 'go\n' },
    );
  t.strictSame(await inside(bundled), PASSED, 'with execu inside');
  refuses(
    t,
    await inside(plain),
    125,
    /python3[\d.]*, which it maps, cannot be opened here.*--bundle/,
  );
});

t.test('an image runs directly through binfmt_misc', async (t) => {
  const mount = 'mount -t binfmt_misc none /proc/sys/fs/binfmt_misc';
  const inNamespace = (script, ...args) =>
    monitor.run(t, ['unshare', '-Urm', 'sh', '-c', script, ...args], { input: 'go\n' });
  if ((await inNamespace(mount)).status !== 0) {
    return t.pass('binfmt_misc', { skip: 'a user namespace has its own only from Linux 6.7' });
  }
  // Captured in a like namespace, so that the foster has no more capabilities than it had.
  const image = await imageOf(t, monitor, ['unshare', '-Ur', compile('minimal')]);
  chmodSync(image, 0o700);
  const shipped = readFileSync(join(ROOT, 'packaging/binfmt.d/forku.conf'), 'utf8');
  const rule = /^:.*$/m.exec(shipped)[0].replace('/usr/local/bin/execu', EXECU);
  const script = `${mount} && printf %s "$0" > /proc/sys/fs/binfmt_misc/register && exec "$1"`;
  t.strictSame(await inNamespace(script, rule, image), PASSED);
});
