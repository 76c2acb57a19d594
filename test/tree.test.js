// Every action on the tree, done with the commands a user would type.
import { lstat, readdir, stat } from 'node:fs/promises';
import t from 'tap';
import { compile, exists, passes, startMonitor, unusedPid } from './support/index.js';

const monitor = await startMonitor(t);
const minimal = compile('minimal');

/** Runs a shell command in the directory that holds `sn`. */
const shell = (t, command, options) =>
  monitor.run(t, ['bash', '-ec', command], { env: { LC_ALL: 'C' }, ...options });

async function succeeds(t, command) {
  const result = await shell(t, command);
  t.has(result, { status: 0, stderr: '' }, command);
  return result.stdout;
}

t.test('an empty tree holds control and socket', async (t) => {
  t.strictSame((await readdir(monitor.mount)).sort(), ['control', 'socket']);
  t.ok((await lstat(monitor.path('socket'))).isSymbolicLink());
  t.ok((await stat(monitor.path('socket'))).isSocket());
  t.notOk(await exists(monitor.path('nothing')));
});

t.test('a write to control returns once the snapshot is usable', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const result = await shell(t, `echo "${pid} a" > sn/control; sn/${pid}/a`, { input: 'go\n' });
  t.has(result, { status: 0, stdout: 'ok\n', stderr: '' });
  await succeeds(t, `echo "${pid} b" >> sn/control`);
  t.strictSame((await readdir(monitor.path(pid))).sort(), ['a', 'b']);
});

t.test('reading control gives the usage and the latest failures', async (t) => {
  t.match(await succeeds(t, 'cat sn/control'), /PID NAME/);
  const result = await shell(t, `echo "${unusedPid()} a" > sn/control`);
  t.match(result.stderr, /No such process/, 'the shell reports the errno');
  t.match(await succeeds(t, 'cat sn/control'), new RegExp(`${unusedPid()}.*no such process`));
});

t.test('mkdir and touch capture', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  await succeeds(t, `mkdir -p sn/${pid}`);
  t.strictSame(await readdir(monitor.path(pid)), []);
  await succeeds(t, `mkdir -p sn/${pid}; touch sn/${pid}/touched`);
  await passes(t, monitor.execu(t, monitor.path(pid, 'touched')));
});

t.test('touching a snapshot again keeps what it holds', async (t) => {
  const target = await monitor.start(t, [compile('store')]);
  const snapshot = await monitor.capture(target.pid, 'kept');
  await target.ask('set 2');
  await succeeds(t, `touch sn/${target.pid}/kept`);
  t.equal(await monitor.execu(t, snapshot).ask('get'), 'holds 1');
});

t.test('reading a snapshot gives its metadata', async (t) => {
  const store = compile('store');
  const { pid } = await monitor.start(t, [store, 16]);
  const snapshot = await monitor.capture(pid, 'described');
  const text = await succeeds(t, `cat sn/${pid}/described`);
  t.match(text, /^Total pages {4}: \d+$/m);
  t.match(text, /^Present pages {2}: \d+$/m);
  for (const line of text.trimEnd().split('\n')) t.match(line, /^[A-Z].{14}: \S/);

  const fields = await monitor.metadata(snapshot);
  t.has(fields, { 'Command line': `${store} 16`, Threads: '1' });
  t.hasProps(fields, ['Captured at', 'Pause', 'Mappings', 'Descriptors']);
  t.strictSame(fields['Not restored'], []);
  const [present, total] = [Number(fields['Present pages']), Number(fields['Total pages'])];
  t.ok(present >= 4096 && present < 8192, `${present} present pages hold the 16 MiB`);
  t.ok(total > present, 'the total also counts pages that are not stored');
});

for (const redirection of ['>>', '>']) {
  t.test(`echo PID ${redirection} SNAPSHOT restores into that process`, async (t) => {
    const { pid } = await monitor.start(t, [minimal]);
    const snapshot = await monitor.capture(pid, 'a');
    const before = await monitor.read(snapshot);
    const foster = await monitor.start(t, [compile('foster'), 'sleep']);
    await succeeds(t, `echo ${foster.pid} ${redirection} sn/${pid}/a`);
    await passes(t, foster, 'the foster is the copy');
    t.equal(await monitor.read(snapshot), before, 'the file is unchanged');
  });
}

t.test('a snapshot is executable, and its arguments are not taken for options', async (t) => {
  const { pid } = await monitor.start(t, [compile('store')]);
  const snapshot = await monitor.capture(pid);
  const refusal = await monitor.run(t, [snapshot, '--help', '--foster', 'x']);
  t.has(refusal, { status: 125, stdout: '' });
  t.match(refusal.stderr, /takes no arguments/);
  const copy = monitor.spawn(t, [snapshot]);
  t.equal(await copy.ask('get'), 'holds 1');
  t.equal(await copy.ask('pid'), `pid ${copy.pid}`);
  t.has(await copy.finish('exit 7\n'), { status: 7 });
});

t.test('ls -l lists a snapshot as an executable file of its owner', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const snapshot = await monitor.capture(pid, 'listed');
  t.match(await succeeds(t, 'ls -l sn'), new RegExp(`^d.* ${pid}$`, 'm'));
  t.match(await succeeds(t, `ls -l sn/${pid}`), /^-rwx.* listed$/m);
  const { uid, mtimeMs } = await stat(snapshot);
  t.equal(uid, process.getuid());
  t.ok(Math.abs(Date.now() - mtimeMs) < 600_000, 'dated at its capture');
});

t.test('mv renames, and a running copy is unaffected', async (t) => {
  const { pid } = await monitor.start(t, [compile('store')]);
  const copy = monitor.execu(t, await monitor.capture(pid, 'old'));
  await copy.ask('pid');
  await succeeds(t, `mv sn/${pid}/old sn/${pid}/new`);
  t.strictSame(await readdir(monitor.path(pid)), ['new']);
  t.notOk(await exists(monitor.path(pid, 'old')));
  t.equal(await copy.ask('get'), 'holds 1');
  t.equal(await monitor.execu(t, monitor.path(pid, 'new')).ask('get'), 'holds 1');
});

t.test('rm frees the name, and rmdir the directory once it is empty', async (t) => {
  const target = await monitor.start(t, [compile('store')]);
  const { pid } = target;
  await monitor.capture(pid, 'a');
  t.match((await shell(t, `rmdir sn/${pid}`)).stderr, /Directory not empty/);
  await succeeds(t, `rm sn/${pid}/a`);
  await target.ask('set 2');
  t.equal(await monitor.execu(t, await monitor.capture(pid, 'a')).ask('get'), 'holds 2');
  await succeeds(t, `rm sn/${pid}/a; rmdir sn/${pid}`);
  t.notOk(await exists(monitor.path(pid)));
});

t.test('rm of a snapshot that is open leaves no hidden file', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  await monitor.capture(pid, 'open');
  t.equal(await succeeds(t, `exec 3< sn/${pid}/open; rm sn/${pid}/open; ls -A sn/${pid}`), '');
});

t.test('control and socket cannot be removed or renamed', async (t) => {
  for (const command of ['rm -f sn/control', 'rm -f sn/socket', 'mv sn/control sn/other']) {
    t.has(await shell(t, command), { status: 1 }, command);
  }
  t.ok((await exists(monitor.control)) && (await exists(monitor.path('socket'))));
});

t.test('a target whose directory is in the tree does not hang the monitor', async (t) => {
  const target = await monitor.start(t, [minimal], { cwd: monitor.mount });
  await passes(t, monitor.execu(t, await monitor.capture(target.pid)), 'the copy');
  await passes(t, target, 'the original');
});

for (const way of ['control', 'create']) {
  t.test(`a process captures itself through the tree: ${way}`, async (t) => {
    const target = await monitor.start(t, [compile('self_capture'), way, monitor.mount]);
    // It cannot be stopped before it has its reply, so the capture lands a little later.
    const snapshot = monitor.path(target.pid, 'self');
    await monitor.untilCaptured(snapshot);
    await passes(t, target, 'the original');
    const copy = await monitor.execu(t, snapshot).finish('go\n');
    t.has(copy, { status: 0, stderr: '' });
    t.match(copy.stdout, /^(ready\n)?ok\n$/);
  });
}
