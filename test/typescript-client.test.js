// The package's main export, against a real monitor.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { ForkuError, inspect, list, remove, snapshot, spawnCopy } from '../dist/client/index.js';
import {
  CTRL_D,
  EXECU,
  compile,
  inBothModes,
  openTerminal,
  source,
  startMonitor,
  tempDir,
  untilState,
  unusedPid,
} from './support/index.js';

const monitor = await startMonitor(t);
const at = { mount: monitor.mount };

t.test('snapshot, list, inspect, spawn and remove', async (t) => {
  const target = await monitor.start(t, [compile('store')]);
  const made = await snapshot(target.pid, 'a', { ...at, fate: 'stop' });
  await untilState(target.pid, 'T');
  t.strictSame(await list(at), [made]);
  t.strictSame([made], await monitor.json(t, ['list']));
  t.strictSame(await inspect(made.path), await monitor.json(t, ['inspect', made.path]));

  const copy = spawnCopy(made.path, [], { memory: 'copy' });
  copy.stdin.end('get\npid\nexit 4\n');
  const [output, ending] = await Promise.all([text(copy.stdout), once(copy, 'exit')]);
  t.strictSame([output, ending], [`holds 1\npid ${copy.pid}\n`, [4, null]]);
  await remove(made.path);
  t.strictSame(await list(at), []);
});

t.test('errors carry stable codes', async (t) => {
  const { pid } = await monitor.start(t, [compile('minimal')]);
  await snapshot(pid, 'taken', at);
  await t.rejects(snapshot(pid, 'taken', at), { code: 'EXISTS', errno: 17 });
  await t.rejects(snapshot(pid, 'a/b', at), { code: 'BAD_REQUEST' });
  await t.rejects(snapshot(unusedPid(), 'a', at), { code: 'NO_PROCESS' });
  await t.rejects(remove(monitor.path(pid, 'none')), { code: 'NOT_FOUND' });
  await t.rejects(inspect(source('check.h')), { code: 'BAD_IMAGE' });
  const error = await list({ mount: tempDir(t) }).catch((error) => error);
  t.ok(error instanceof ForkuError && error.code === 'NO_MONITOR');
});

t.test('calls can be aborted', async (t) => {
  await t.rejects(list({ ...at, signal: AbortSignal.abort() }), { name: 'AbortError' });
  monitor.process.kill('SIGSTOP');
  t.teardown(() => monitor.process.kill('SIGCONT'));
  await untilState(monitor.process.pid, 'T');
  const { XDG_RUNTIME_DIR, FORKU_MOUNT } = process.env;
  t.teardown(() =>
    Object.assign(process.env, {
      XDG_RUNTIME_DIR: XDG_RUNTIME_DIR ?? '',
      FORKU_MOUNT: FORKU_MOUNT ?? '',
    }),
  );
  Object.assign(process.env, { XDG_RUNTIME_DIR: monitor.runtimeDir, FORKU_MOUNT: '' });
  await t.rejects(list({ ...at, signal: AbortSignal.timeout(50) }), { name: 'TimeoutError' });
});

t.test('a program captures itself', async (t) => {
  const original = await monitor.run(t, [process.execPath, source('warm.mjs'), 'own'], {
    env: { OLD: 'old' },
  });
  const [, path, again] = original.stdout.split('\n');
  t.strictSame([original.status, original.stderr, again], [0, '', 'EXISTS']);
  const events = ['before 2', 'before 1', 'after 1', 'after 2'];

  await inBothModes(t, async (t, mode) => {
    const [cwd, args] = [tempDir(t), ['--help', 'né', '']];
    const copy = monitor.spawn(t, [EXECU, '--memory', mode, path, ...args], {
      cwd,
      env: { NEW: 'a=b' },
    });
    const { stdout, stderr } = await copy.finish('typed');
    const expected = { args, variables: [null, 'a=b'], pid: copy.pid, cwd, input: 'typed', events };
    t.strictSame([JSON.parse(stdout), stderr], [{ ...expected, terminal: false }, '']);
  });

  const file = join(tempDir(t), 'out');
  await monitor.run(t, ['sh', '-c', '"$0" x < /dev/null > "$1"', path, file]);
  t.has(JSON.parse(readFileSync(file, 'utf8')), { args: ['x'], input: '' }, 'with files for stdio');
  const terminal = await openTerminal(t, monitor, [EXECU, path]);
  terminal.type(`line\n${CTRL_D}`);
  t.has(JSON.parse((await terminal.match(/\{.*\}/))[0]), { input: 'line\n', terminal: true });
});
