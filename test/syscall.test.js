// System calls in a live process: forku syscall, and the library's scope. No monitor is running.
import { closeSync, openSync, readFileSync, readSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { constants, withProcess } from '../dist/client/index.js';
import {
  FORKU,
  ROOT,
  compile,
  procFile,
  refuses,
  run,
  spawn,
  tempDir,
  until,
  unusedPid,
} from './support/index.js';

const start = (t) => spawn(t, [compile('store')]).ready();
const syscall = (t, ...args) => run(t, [FORKU, 'syscall', ...args]);
const outline = (pid) => [
  procFile(pid, 'maps'),
  readdirSync(`/proc/${pid}/fd`),
  procFile(pid, 'status').match(/^(Sig[BIC]|Tracer).*/gm),
];

t.test('numbers, strings and buffers', async (t) => {
  const target = await start(t);
  const { pid } = target;
  const before = outline(pid);
  t.has(await syscall(t, pid, 'getpid'), { status: 0, stdout: `${pid}\n` });
  t.has(await syscall(t, pid, 39), { stdout: `${pid}\n` });
  const path = compile('store');
  t.has(await syscall(t, pid, 'readlinkat', -100, '/proc/self/exe', 'buf:999', '0x3e7'), {
    stdout: `${path.length}\n${path}\n`,
  });
  await syscall(t, pid, 'umask', '027');
  t.match(procFile(pid, 'status'), /^Umask:\t0027$/m);
  const { stdout } = await syscall(t, '--json', pid, 'prctl', 'PR_GET_NAME', 'buf:6');
  t.strictSame(JSON.parse(stdout), {
    result: 0,
    buffers: [{ hex: '73746f726500', text: 'store' }],
  });
  t.strictSame(outline(pid), before);
  t.equal(await target.ask('get'), 'holds 1');
});

t.test('what fails leaves the process running', async (t) => {
  const target = await start(t);
  const { pid } = target;
  refuses(t, await syscall(t, pid, 'close', 99), 1, /close failed: bad file descriptor/);
  refuses(t, await syscall(t, pid, 'frobnicate'), 1, /no system call named frobnicate/);
  refuses(t, await syscall(t, pid, 'exit_group', 0), 1, /would not leave the process as it was/);
  refuses(t, await syscall(t, pid, 'open', '/x', 'O_WRONLY|O_CRATE'), 2, /Unknown constant/);
  refuses(
    t,
    await syscall(t, '--timeout', '50ms', pid, 'pause'),
    1,
    /pause did not return in 50 ms/,
  );
  refuses(t, await syscall(t, unusedPid(), 'getpid'), 1, /no such process/);
  t.equal(await target.ask('get'), 'holds 1');
});

t.test("a sleep of ours does not end the program's", async (t) => {
  const target = await spawn(t, [compile('waits'), 'clock_nanosleep', 1500]).ready();
  t.equal(
    withProcess(target.pid, (scope) => scope.call('poll', 0, 0, 1)),
    0n,
  );
  t.match(await target.finish(), { status: 0, stdout: /^waited \d{4}/ });
});

t.test("the example points a program's stdout at a new log file", async (t) => {
  const target = await start(t);
  const log = join(tempDir(t), 'new.log');
  const before = outline(target.pid);
  t.has(
    await run(t, [process.execPath, join(ROOT, 'examples/redirect-stdout.js'), target.pid, log]),
    { status: 0, stderr: '' },
  );
  target.send('get');
  await until('the log', () => readFileSync(log, 'utf8') === 'holds 1\n');
  t.strictSame(outline(target.pid), before);

  const other = `${log}.2`;
  const fd = (
    await syscall(t, target.pid, 'open', other, 'O_WRONLY|O_CREAT|O_APPEND', '0644')
  ).stdout.trim();
  await syscall(t, target.pid, 'dup2', fd, 1);
  await syscall(t, target.pid, 'close', fd);
  await target.finish('pid\n');
  t.equal(readFileSync(other, 'utf8'), `pid ${target.pid}\n`, 'and so do three commands');
});

t.test('descriptors and a shared buffer go both ways, and end with the scope', async (t) => {
  const target = await start(t);
  const path = join(tempDir(t), 'file');
  writeFileSync(path, 'abcdef');
  const before = outline(target.pid);
  const ours = openSync(path, 'r');
  let kept, buffer;
  const action = (scope) => {
    kept = scope;
    buffer = scope.sharedBuffer(5000);
    const sent = scope.sendFd(ours);
    t.equal(scope.call('read', sent, buffer.address + 4997n, 3), 3n);
    t.equal(buffer.bytes.toString('latin1', 4997), 'abc');
    buffer.bytes.write('from afar\n');
    scope.call('write', 1, buffer.address, 10);
    const [back, rest] = [scope.receiveFd(sent), Buffer.alloc(9)];
    t.equal(rest.toString('latin1', 0, readSync(back, rest)), 'def');
    closeSync(back);
    t.equal(scope.tryCall('close', 99), -BigInt(constants.EBADF));
    throw new Error('the action fails');
  };
  t.throws(() => withProcess(target.pid, action), { message: 'the action fails' });
  closeSync(ours);
  t.strictSame(outline(target.pid), before);
  t.equal(await target.line(), 'from afar');
  t.equal(buffer.bytes[0], 0, 'a late use of the buffer is harmless');
  t.throws(() => kept.call('getpid'), { code: 'BAD_REQUEST' });
  t.throws(() => withProcess(target.pid, async () => {}), /must not be async/);
  t.equal(await target.ask('get'), 'holds 1');
});
