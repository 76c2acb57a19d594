// Descriptors above 2: each kind comes back, and what cannot is refused or named.
import { appendFileSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  EXECU,
  PYTHON,
  compile,
  passes,
  refuses,
  source,
  startMonitor,
  survives,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);
const program = (name) => [PYTHON, '-B', source(`descriptors/${name}.py`)];
const start = (t, name, ...args) =>
  monitor.start(t, [...program(name), ...args], { cwd: tempDir(t) });

const KINDS = ['files', 'nameless', 'pipes', 'socket_pairs', 'listeners', 'events', 'inotify'];
for (const name of [...KINDS, 'pty_pair', 'locks', 'outside']) {
  t.test(name, async (t) => {
    const snapshot = await survives(t, monitor, program(name), { cwd: tempDir(t) });
    const foster = await monitor.start(t, [compile('minimal')]);
    t.has(await monitor.restoreInto(t, foster.pid, snapshot), { status: 0, stderr: '' });
    await passes(t, foster, 'a copy in a running foster');
  });
}

t.test('the metadata names each end that will have hung up', async (t) => {
  const snapshot = await monitor.capture((await start(t, 'outside')).pid);
  const notes = (await monitor.metadata(snapshot))['Not restored'];
  t.equal(notes.filter((note) => /^descriptor \d+: .* hung up$/.test(note)).length, 5);
});

t.test('what cannot be rebuilt is named all at once, and --drop-fd lets it through', async (t) => {
  const target = monitor.spawn(t, program('unsupported'));
  const first = await target.line();
  if (first !== 'ready') return t.pass('io_uring', { skip: first });
  const refusal = await monitor.forku(t, ['snapshot', target.pid, 'a']);
  refuses(t, refusal, 1, /descriptor 7 is an io_uring.*--drop-fd 7.*8 is a netlink.*mapping at 0x/);

  const flags = ['--drop-fd', 7, '--drop-fd', 8];
  const { path, notes } = await monitor.json(t, ['snapshot', ...flags, target.pid, 'a']);
  t.match(notes, [/^descriptor 7: .*left out/, /^descriptor 8: .*left out/, /mapping .* left out/]);
  await passes(t, monitor.execu(t, path), 'a copy, without them');
  await passes(t, target, 'the original, with them');
});

for (const [name, reason] of [
  ['listeners', /TCP LISTEN 127.0.0.1:\d+\) .* --inherit-fd 3 .*address already in use/],
  ['locks', /flock\) is locked by another process.* --inherit-fd 3/],
]) {
  t.test(`${name} still held by the original refuse the restore`, async (t) => {
    const target = await start(t, name);
    const snapshot = await monitor.capture(target.pid);
    refuses(t, await monitor.execu(t, snapshot).finish(), 125, reason);

    const foster = await start(t, 'events');
    const look = () =>
      ['maps', 'limits'].map((f) => readFileSync(`/proc/${foster.pid}/${f}`, 'utf8'));
    const before = look();
    refuses(t, await monitor.restoreInto(t, foster.pid, snapshot), 125, reason);
    t.strictSame(look(), before, "the foster's mappings and limits are as they were");
    await passes(t, foster, 'and so is all else');
    await passes(t, target, 'the original');
  });
}

t.test('descriptors that the foster brings', async (t) => {
  const [own, other] = ['own', 'other'].map((name) => join(tempDir(t), name));
  writeFileSync(own, 'abcdef');
  writeFileSync(other, 'uvwxyz!');
  const snapshot = await monitor.capture((await start(t, 'reads_five', own)).pid);
  const restore = (flags, redirections) =>
    monitor.run(t, ['sh', '-c', `exec "$0" ${flags} "$1" ${redirections}`, EXECU, snapshot, other]);

  t.has(await restore('', '5<"$2" 9<"$2"'), { stdout: 'abc def uvw\n' }, 'by default');
  t.has(await restore('--inherit-fd 5', '5<"$2"'), { stdout: 'uvw xyz closed\n' }, '--inherit-fd');
  t.has(await restore('--foster-fds', '6<"$2"'), { stdout: 'closed uvw closed\n' }, '--foster-fds');
  t.has(await restore('', '<&- 2>&-'), { stdout: '' }, 'closed stdio stays closed');
  refuses(t, await restore('--inherit-fd 5', ''), 125, /descriptor 5 of --inherit-fd is not open/);

  appendFileSync(own, 'ghi');
  t.has(await restore('', ''), { stdout: 'abc def closed\n' }, 'a file that grew');
  renameSync(other, own);
  refuses(t, await restore('', ''), 125, /descriptor 5 .* has been replaced since the capture/);
});
