// Each limit, at its edge and just beyond.
import { open } from 'node:fs/promises';
import t from 'tap';
import { C } from '../dist/generated/abi.js';
import { MAX_LINE_BYTES } from '../dist/monitord/lines.js';
import { MAX_NAME_BYTES } from '../dist/monitord/names.js';
import { MAX_CONNECTIONS, MAX_PENDING_CALLS } from '../dist/monitord/rpc.js';
import { MAX_PACKET, REQUEST } from '../dist/rpc/wire.js';
import { readLimits } from '../dist/state/context.js';
import {
  call,
  captureCall,
  compile,
  connect,
  exchange,
  nextReply,
  refuses,
  removeCall,
  skipUnless,
  startMonitor,
  until,
  usedBytes,
} from './support/index.js';

const MIB = 2 ** 20;
const monitor = await startMonitor(t, { args: ['--max-memory', '24M'] });
const store = compile('store');
const small = await monitor.start(t, [store, 1]);

t.test('--max-memory', async (t) => {
  const df = async () => {
    const { stdout } = await monitor.run(t, ['df', '-B1M', '--output=size,used', monitor.mount]);
    return stdout.match(/\b\d+\b/g).map(Number);
  };
  t.strictSame(await df(), [24, 0]);
  const target = await monitor.start(t, [store, 16]);
  const first = await captureCall(monitor, target.pid);
  t.strictSame(await df(), [24, 17]);
  await t.rejects(monitor.capture(target.pid), { code: 'ENOSPC' });
  const killing = await monitor.forku(t, ['snapshot', '--kill', target.pid, 'a']);
  refuses(t, killing, 1, /needs 16.* MiB.*--max-memory/);
  t.equal(await usedBytes(monitor), Number(first.storedBytes), 'a refusal takes nothing');
  t.equal(await target.ask('get'), 'holds 1');
  await removeCall(monitor, first);
  await removeCall(monitor, await captureCall(monitor, target.pid));
  t.strictSame(await df(), [24, 0]);
});

t.test('captures side by side cannot exceed --max-memory together', async (t) => {
  const targets = await Promise.all([0, 1, 2, 3].map(() => monitor.start(t, [store, 10])));
  const results = await Promise.allSettled(targets.map(({ pid }) => captureCall(monitor, pid)));
  t.match(results.flatMap(({ reason }) => reason?.code ?? []).join(), /^LIMIT(,LIMIT)+$/);
  t.ok((await usedBytes(monitor)) <= 24 * MIB);
  for (const { value } of results) if (value) await removeCall(monitor, value);
});

t.test('the length of a name counts bytes', async (t) => {
  const longest = `${'é'.repeat((MAX_NAME_BYTES - 1) / 2)}x`;
  const snapshot = await captureCall(monitor, small.pid, { name: longest });
  t.equal(await monitor.execu(t, snapshot.path).ask('get'), 'holds 1');
  await t.rejects(monitor.capture(small.pid, `${longest}x`), { code: 'ENAMETOOLONG' });
  await t.rejects(captureCall(monitor, small.pid, { name: `${longest}x` }), {
    code: 'NAME_TOO_LONG',
  });
});

t.test('the length of a control line', async (t) => {
  const line = (name, length) => `${small.pid} ${name}`.padStart(length) + '\n';
  await t.resolves(monitor.write(monitor.control, line('fits', MAX_LINE_BYTES)));
  const over = monitor.write(monitor.control, line('over', MAX_LINE_BYTES + 1));
  await t.rejects(over, { code: 'ENAMETOOLONG' });
});

t.test('the tail of a line that was too long is not a request', async (t) => {
  const control = await open(monitor.control, 'w');
  await t.rejects(control.write('x'.repeat(4096)), { code: 'ENAMETOOLONG' });
  await control.write(`${small.pid} tail\n${small.pid} next\n`);
  await control.close();
  const names = (await monitor.json(t, ['list'])).map(({ name }) => name);
  t.notOk(names.includes('tail'));
  t.ok(names.includes('next'));
});

t.test('the size of an RPC message', async (t) => {
  const connection = connect(t, monitor);
  const removal = (length) => REQUEST.encode({ remove: { name: 'x'.repeat(length) } });
  const overhead = removal(MAX_PACKET).length - MAX_PACKET;
  const answerTo = (size) => exchange(connection, removal(size - overhead));
  t.has(answerTo(MAX_PACKET + 1), { errno: C.EMSGSIZE });
  t.has(answerTo(MAX_PACKET), { code: 'NOT_FOUND' }, 'and the connection goes on');
});

t.test('the calls waiting on one connection', async (t) => {
  const target = await monitor.start(t, [compile('watchful'), 'alone']);
  // The first capture waits for this child, and the others for the first.
  const child = Number(await target.ask('stick'));
  const connection = connect(t, monitor);
  for (let index = 0; index <= MAX_PENDING_CALLS; index++) {
    connection.send({ capture: { pid: target.pid, name: `n${index}` } });
  }
  t.match(nextReply(connection), { code: 'BUSY', message: /64 calls/ });
  process.kill(child, 'SIGKILL');
  target.kill('SIGKILL');
  await t.resolves(call(monitor, { status: {} }, 'status'));
});

const enoughFiles = readLimits('self')[C.RLIMIT_NOFILE].soft > 2 * MAX_CONNECTIONS;
t.test('connections', skipUnless(enoughFiles, 'the limit on open files is too low'), async (t) => {
  const own = await startMonitor(t);
  const connections = Array.from({ length: MAX_CONNECTIONS }, () => connect(t, own));
  refuses(t, await own.forku(t, ['list']), 1, /1024 connections/);
  await t.resolves(connections.at(-1).call({ status: {} }, 'status'), 'the last is served');
  await t.resolves(own.capture(small.pid), 'and so is the tree');
  connections[0].socket.close();
  await t.resolves(until('room', () => call(own, { status: {} }, 'status').catch(() => false)));
});
