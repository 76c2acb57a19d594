// Servers answer on their old port after a restore. One holds it at a time.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import {
  PYTHON,
  ROOT,
  inBothModes,
  needsCommand,
  source,
  startMonitor,
  tempDir,
  until,
  untilBlocked,
  withDeadline,
} from './support/index.js';

const LOOPBACK = '127.0.0.1';
const monitor = await startMonitor(t);

/** Sends a request on a new connection, and returns all that comes back. */
function exchange(port, request) {
  const socket = connect(port, LOOPBACK);
  socket.end(request);
  return withDeadline(`an answer on port ${port}`, text(socket)).finally(() => socket.destroy());
}

async function freePort() {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a copy and waits until it runs, by which time it has its sockets. */
async function startCopy(t, snapshot, { flags = [], ...options }) {
  const pidfile = join(tempDir(t), 'pid');
  const copy = monitor.execu(t, snapshot, { ...options, flags: [...flags, '--pidfile', pidfile] });
  await until('the copy to run', () => {
    if (copy.ending) throw new Error(`the copy did not start: ${copy.describe()}`);
    return monitor.read(pidfile).catch(() => '');
  });
  return copy;
}

t.test('a Python asyncio HTTP server', async (t) => {
  const target = monitor.spawn(t, [PYTHON, source('http_server.py')]);
  const port = Number(await target.line());
  const get = async (server, path) => {
    const response = await exchange(port, `GET ${path} HTTP/1.0\r\n\r\n`);
    await server.expect('answered');
    return response.replace('HTTP/1.0 200 OK\r\n\r\n', '');
  };
  t.equal(await get(target, '/before'), '1 /before');
  const snapshot = await monitor.capture(target.pid);
  t.equal(await get(target, '/original'), '2 /original');
  target.kill('SIGKILL');
  await target.exit();

  await inBothModes(t, async (t, mode) => {
    await t.test('with a new PID', async (t) => {
      t.equal(await get(await startCopy(t, snapshot, { mode }), '/plain'), '2 /plain');
    });
    await t.test('with --same-pid', async (t) => {
      const copy = await startCopy(t, snapshot, { mode, flags: ['--same-pid'] });
      t.equal(await get(copy, '/copy'), '2 /copy');
      t.equal(await get(copy, '/again'), '3 /again');
      copy.kill('SIGTERM');
      t.has(await copy.exit(), { signal: 'SIGTERM' });
    });
  });
});

t.test('a Python echo server that captures itself with forku.sh', async (t) => {
  const target = monitor.spawn(t, [PYTHON, source('echo_server.py')], { cwd: ROOT });
  const port = Number(await target.line());
  await target.match(/^serving\n/m);
  t.equal(await exchange(port, 'original'), 'original');
  t.has(await target.finish(), { status: 0 });

  await inBothModes(t, async (t, mode) => {
    const copy = monitor.execu(t, monitor.path(target.pid, 'snap'), { mode });
    await copy.expect('serving');
    t.equal(await exchange(port, mode), mode);
    t.has(await copy.finish(), { status: 0, stderr: '' });
  });
});

t.test('redis-server with 100,000 keys', needsCommand('redis-server'), async (t) => {
  const cwd = tempDir(t);
  // The password keeps FLUSHALL from any other server that might have taken the port.
  const [port, password] = [await freePort(), randomUUID()];
  const settings = [`bind ${LOOPBACK}`, `port ${port}`, `requirepass ${password}`, 'save ""'];
  writeFileSync(join(cwd, 'redis.conf'), [...settings, 'enable-debug-command yes\n'].join('\n'));
  const redis = async (...command) => {
    const argv = ['redis-cli', '-h', LOOPBACK, '-p', port, ...command];
    return (await monitor.run(t, argv, { env: { REDISCLI_AUTH: password } })).stdout.trim();
  };
  const populate = () => redis('DEBUG', 'POPULATE', 100_000, 'key', 100);

  const target = monitor.spawn(t, ['redis-server', './redis.conf'], { cwd });
  await target.match(/Ready to accept connections/);
  t.equal(await populate(), 'OK');
  const digest = await redis('DEBUG', 'DIGEST');
  t.match(digest, /^(?!0+$)[0-9a-f]{40}$/);
  await untilBlocked(target.pid);
  const snapshot = await monitor.capture(target.pid);
  await redis('SHUTDOWN', 'NOSAVE');
  t.has(await target.exit(), { status: 0 }, 'the original');

  await inBothModes(t, async (t, mode) => {
    const copy = await startCopy(t, snapshot, { mode, cwd });
    t.equal(await redis('DBSIZE'), '100000');
    t.equal(await redis('DEBUG', 'DIGEST'), digest, 'the data came along');
    // jemalloc gives the freed pages back, and later counts on their being zero.
    t.equal(await redis('FLUSHALL'), 'OK');
    t.equal(await redis('MEMORY', 'PURGE'), 'OK');
    t.equal(await redis('DBSIZE'), '0');
    t.equal(await populate(), 'OK');
    t.equal(await redis('DEBUG', 'RELOAD'), 'OK');
    t.equal(await redis('DEBUG', 'DIGEST'), digest, 'the same data after a reload');
    await redis('SHUTDOWN', 'NOSAVE');
    t.has(await copy.exit(), { status: 0 });
  });
});
