// forku inspect, diff and core, and gdb on snapshots.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { exportImage } from './support/images.js';
import {
  EXECU,
  PYTHON,
  ROOT,
  compile,
  needsCommand,
  refuses,
  source,
  startMonitor,
  tempDir,
  until,
  untilBlocked,
} from './support/index.js';

const monitor = await startMonitor(t);
const argv = [PYTHON, source('inspected.py'), 'title\x1b]0;x\x07'];
const inspected = await monitor.start(t, argv, { cwd: tempDir(t) });
const before = await monitor.capture(inspected.pid);

t.test('inspect names things, and keeps 64 bits exact', async (t) => {
  const report = await monitor.json(t, ['inspect', before]);
  t.match(report.threads, [{ tid: inspected.pid, call: { name: 'read' }, blocked: ['SIGUSR1'] }]);
  t.equal(report.threads[0].registers.rax, '0xfffffffffffffe00');
  t.match(report.descriptors.slice(3), [
    { number: 3, kind: 'path', flags: ['O_WRONLY', 'O_APPEND', 'O_CLOEXEC'] },
    { label: /^TCP LISTEN 127.0.0.1:\d+$/, details: ['backlog 128', 'SO_REUSEADDR'] },
    { kind: 'eventfd', details: ['count 18446744073709551614'] },
  ]);
  t.strictSame(report.signals.pending, ['SIGUSR1']);
  t.match(
    report.signals.handlers.find(({ signal }) => signal === 'SIGINT'),
    { handler: /^0x/ },
  );
  t.match(report.timers, [{ name: 'ITIMER_REAL', interval: '2.5', remaining: /^9\d\d\./ }]);
  t.match(
    report.mappings.find(({ name }) => name === '[stack]'),
    { permissions: 'rw-p' },
  );
  t.strictSame(await monitor.json(t, ['inspect', await exportImage(t, monitor, before)]), report);

  const { stdout } = await monitor.forku(t, ['inspect', before]);
  for (const pattern of [
    /in read\(0x0, /,
    /rip +0x/,
    /O_WRONLY\|O_APPEND/,
    /TCP LISTEN 127/,
    /SIGINT/,
  ]) {
    t.match(stdout, pattern);
  }
  refuses(t, await monitor.forku(t, ['inspect', monitor.path(1, 'no')]), 1, /no such snapshot/);
});

t.test('control characters are escaped everywhere', async (t) => {
  const outputs = [await monitor.read(before)];
  for (const args of [['inspect', before], ['list']])
    outputs.push((await monitor.forku(t, args)).stdout);
  for (const text of outputs) {
    t.match(text, 'title\\x1b]0;x\\x07');
    t.notMatch(text.replaceAll('\n', ''), /\p{Cc}/u);
  }
  t.match(outputs[1], 'odd\\x1b[2J\\x0aname');
});

t.test('diff finds what changed, and nothing else', async (t) => {
  const image = await exportImage(t, monitor, before);
  t.has(await monitor.forku(t, ['diff', before, image]), { status: 0, stdout: '' });
  await inspected.ask('change');
  await untilBlocked(inspected.pid);
  const after = await monitor.capture(inspected.pid);
  const { mappings, pages, descriptors, threads } = await monitor.json(t, ['diff', image, after]);
  t.match(
    mappings.added.filter(({ permissions }) => permissions === 'rw-s'),
    { length: 1 },
  );
  t.match(
    pages.ranges.filter(({ mapping }) => mapping.includes('nameless')),
    { length: 1, 0: { pages: 2 } },
  );
  t.match(descriptors, {
    removed: [{ number: 5 }],
    changed: [{ after: { details: ['offset 4'] } }],
  });
  t.match(threads, { added: { length: 1 }, removed: { length: 0 } });
  t.match((await monitor.forku(t, ['diff', before, after])).stdout, /removed +5 +eventfd/);
});

t.test('gdb', needsCommand('gdb'), async (t) => {
  const program = compile('buggy', ['-O0']);
  const target = await monitor.start(t, [program]);
  const snapshot = await monitor.capture(target.pid);
  const gdb = async (commands, ...args) => {
    const flags = ['-nx', '-batch', ...commands.flatMap((command) => ['-ex', command])];
    const { stdout, stderr } = await monitor.run(t, ['gdb', ...flags, ...args], {
      input: 'go\ngo\n',
    });
    return stdout + stderr;
  };
  const LOOK = ['thread apply all bt full', 'print answer'];
  const showsAll = (t, text) => {
    for (const pattern of [
      /in main \(/,
      /in worker \(name=/,
      /count = 3/,
      /ratio = 2.5/,
      /"on the heap"/,
      /\$1 = 43/,
    ]) {
      t.match(text, pattern);
    }
  };

  await t.test('reads a core file, of a snapshot or of an image', async (t) => {
    for (const from of [snapshot, await exportImage(t, monitor, snapshot)]) {
      const core = join(tempDir(t), 'core');
      t.has(await monitor.forku(t, ['core', from, core]), { status: 0, stderr: '' });
      t.ok(statSync(core).size < 1 << 26, 'a reservation takes no room');
      const text = await gdb(LOOK, program, core);
      showsAll(t, text);
      t.notMatch(text, /warning/i);
    }
  });

  await t.test('attaches to a copy', async (t) => {
    const pidfile = join(tempDir(t), 'pid');
    const copy = monitor.execu(t, snapshot, { mode: 'copy', flags: ['--pidfile', pidfile] });
    await until('the copy to run', () => existsSync(pidfile));
    await untilBlocked(copy.pid);
    showsAll(t, await gdb(LOOK, '-p', copy.pid));
  });

  await t.test('replays a bug, as the guide shows', async (t) => {
    const guide = readFileSync(join(ROOT, 'docs/debugging.md'), 'utf8');
    const commands = [...guide.matchAll(/^\(gdb\) (.*?)(?: +#.*)?$/gm)].map(
      ([, command]) => command,
    );
    const typed = commands.map((command) =>
      command.replace('./buggy', program).replace('execu', EXECU),
    );
    const text = await gdb(typed, '--args', EXECU, snapshot);
    t.equal(text.match(/Breakpoint \d+, average \(sum=43, count=0\)/g)?.length, 2, text);
    t.match(text, /SIGFPE/);
  });
});
