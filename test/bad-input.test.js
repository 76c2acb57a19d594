// Bad input gets one clear line and a fitting errno, and harms neither target nor foster.
import { spawnSync } from 'node:child_process';
import { mkdir, readdir } from 'node:fs/promises';
import t from 'tap';
import {
  DEADLINE_MS,
  EXECU,
  FORKU_SH,
  compile,
  exists,
  passes,
  procFile,
  refuses,
  skipUnless,
  startMonitor,
  unusedPid,
} from './support/index.js';

const monitor = await startMonitor(t);
const minimal = compile('minimal');
const i386 = compile('i386', ['-m32', '-nostdlib', '-static', '-fno-pie', '-fno-stack-protector']);
const KTHREADD = 2;

const runs32Bit = spawnSync(i386, { input: 'go\n', timeout: DEADLINE_MS }).status === 0;
const needs32Bit = skipUnless(runs32Bit, 'this kernel does not run 32-bit programs');
const needsKernelThread = skipUnless(
  procFile(KTHREADD, 'comm') === 'kthreadd\n',
  'no kernel thread is visible in this PID namespace',
);

const validSnapshot = async (t) => monitor.capture((await monitor.start(t, [minimal])).pid);

async function captureIsRefused(t, pid, code, reason) {
  await t.rejects(monitor.write(monitor.control, `${pid} refused\n`), { code }, `control: ${code}`);
  t.match(await monitor.read(monitor.control), new RegExp(`${pid}.*${reason}`), 'control says why');
  const line = new RegExp(`^forku: cannot capture ${pid}: .*${reason}`);
  refuses(t, await monitor.forku(t, ['snapshot', pid, 'refused']), 1, line);
  refuses(t, await monitor.run(t, [FORKU_SH, pid, 'refused']), 1, new RegExp(reason));
  t.notOk(await exists(monitor.path(pid)), 'nothing is left in the tree');
}

/** Neither a capture of `pid` nor a restore into it goes ahead. */
async function isUnfit(t, pid, code, reason) {
  await captureIsRefused(t, pid, code, reason);
  const snapshot = await validSnapshot(t);
  await t.rejects(monitor.write(snapshot, `${pid}\n`, 'a'), { code }, `as a foster: ${code}`);
  const line = new RegExp(`^execu: cannot restore .*${reason}`);
  refuses(t, await monitor.restoreInto(t, pid, snapshot), 125, line);
}

async function startUnfitChild(t, condition) {
  const parent = monitor.spawn(t, [compile('unfit_child'), condition]);
  const pid = Number(await parent.line());
  return { pid, parent: await parent.ready() };
}

t.test('no such process', (t) => isUnfit(t, unusedPid(), 'ESRCH', 'no such process'));

t.test('a zombie', async (t) => {
  const { pid, parent } = await startUnfitChild(t, 'zombie');
  await isUnfit(t, pid, 'ESRCH', 'zombie');
  await passes(t, parent, 'its parent can still reap it');
});

t.test('a process that is already traced', async (t) => {
  const { pid, parent } = await startUnfitChild(t, 'traced');
  await isUnfit(t, pid, 'EBUSY', `traced by ${parent.pid}`);
  await passes(t, parent, 'tracer and tracee carry on');
});

t.test('a 32-bit process', needs32Bit, async (t) => {
  const target = await monitor.start(t, [i386]);
  await isUnfit(t, target.pid, 'ENOEXEC', '32-bit');
  await passes(t, target, 'it carries on');
});

t.test('a kernel thread', needsKernelThread, (t) =>
  captureIsRefused(t, KTHREADD, 'EINVAL', 'kernel thread'),
);

t.test('the monitor itself', (t) => isUnfit(t, monitor.process.pid, 'EDEADLK', 'monitor itself'));

t.test('a name that exists', async (t) => {
  const target = await monitor.start(t, [compile('store')]);
  const snapshot = await monitor.capture(target.pid, 'taken');
  await target.ask('set 2');
  await t.rejects(monitor.capture(target.pid, 'taken'), { code: 'EEXIST' });
  refuses(t, await monitor.forku(t, ['snapshot', target.pid, 'taken']), 1, /already exists/);
  refuses(t, await monitor.run(t, [FORKU_SH, target.pid, 'taken']), 1, /already exists/);
  t.equal(await monitor.execu(t, snapshot).ask('get'), 'holds 1', 'the first snapshot stands');
  t.equal(await target.ask('get'), 'holds 2');
});

t.test('of two captures that race for one name, one wins', async (t) => {
  const target = await monitor.start(t, [minimal]);
  const race = [1, 2].map(() => monitor.forku(t, ['snapshot', target.pid, 'raced']));
  t.strictSame((await Promise.all(race)).map(({ status }) => status).sort(), [0, 1]);
  await passes(t, target);
});

t.test('bad names and malformed lines', async (t) => {
  const target = await monitor.start(t, [compile('unharmed')]);
  const { pid } = target;
  const malformed = [`${pid} a/b`, `${pid} ../a`, `${pid} .`, `${pid} ..`, `${pid} a\0b`];
  malformed.push(`${pid}`, 'name', `name ${pid}`, `-${pid} a`, `${pid}x a`, `${pid}.5 a`);
  for (const line of malformed) {
    const write = monitor.write(monitor.control, `${line}\n`);
    await t.rejects(write, { code: 'EINVAL' }, JSON.stringify(line));
  }
  await t.rejects(monitor.capture(pid, 'n'.repeat(256)), { code: 'ENAMETOOLONG' });
  const slashed = await monitor.forku(t, ['snapshot', pid, 'a/b']);
  t.ok([1, 2].includes(slashed.status), 'forku snapshot fails too');
  t.match(slashed.stderr, /^forku: .*\/.*\n$/);
  t.notOk(await exists(monitor.path(pid)), 'nothing is left in the tree');
  await passes(t, target, 'the target is unharmed');
});

t.test('untidy control lines mean the same as clean ones', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const lines = {
    crlf: `${pid} crlf\r\n`,
    bom: `\uFEFF${pid} bom\n`,
    tabs: `\t${pid}\t\ttabs\t\n`,
    spaces: `  ${pid}   spaces  \n`,
    unterminated: `${pid} unterminated`,
    everything: `\uFEFF ${pid} \t everything \r`,
    'größe-名': `${pid} größe-名\n`,
  };
  for (const line of Object.values(lines)) await monitor.write(monitor.control, line);
  t.strictSame((await readdir(monitor.path(pid))).sort(), Object.keys(lines).sort());
  await passes(t, monitor.execu(t, monitor.path(pid, 'everything')));
});

t.test('only PIDs name directories, and files are made only inside them', async (t) => {
  await t.rejects(mkdir(monitor.path('words')));
  await t.rejects(monitor.write(monitor.path('stray'), ''));
  t.notOk((await exists(monitor.path('words'))) || (await exists(monitor.path('stray'))));
});

t.test('creating a snapshot of a process that has since ended', async (t) => {
  const target = await monitor.start(t, [minimal]);
  await mkdir(monitor.path(target.pid));
  await passes(t, target);
  await t.rejects(monitor.write(monitor.path(target.pid, 'late'), ''), { code: 'ESRCH' });
  t.strictSame(await readdir(monitor.path(target.pid)), []);
});

t.test('a write to a snapshot that is not a PID', async (t) => {
  const snapshot = await validSnapshot(t);
  const bystander = await monitor.start(t, [compile('unharmed')]);
  for (const text of ['words\n', `${bystander.pid}x\n`, `-${bystander.pid}\n`]) {
    await t.rejects(monitor.write(snapshot, text, 'a'), { code: 'EINVAL' }, JSON.stringify(text));
  }
  await passes(t, bystander);
  await passes(t, monitor.execu(t, snapshot), 'the snapshot still works');
});

t.test("execu's own failures exit with 125", async (t) => {
  const snapshot = await validSnapshot(t);
  const missing = monitor.execu(t, `${snapshot}-missing`);
  refuses(t, await missing.finish(), 125, /^execu: cannot restore .*-missing/);
  const mistakes = [
    [monitor.control],
    ['--memory', 'borrow', snapshot],
    ['--frobnicate', snapshot],
    ['--foster', 'twelve', snapshot],
    [],
  ];
  for (const args of mistakes) {
    const result = await monitor.run(t, [EXECU, ...args]);
    t.has(result, { status: 125, stdout: '' }, `execu ${args.join(' ')}`);
    t.match(result.stderr, /execu/);
  }
});

t.test('a failed restore leaves the foster as it was', async (t) => {
  const foster = await monitor.start(t, [compile('unharmed')]);
  const missing = `${await validSnapshot(t)}-missing`;
  refuses(t, await monitor.restoreInto(t, foster.pid, missing), 125, /^execu: cannot restore/);
  await passes(t, foster);
});
