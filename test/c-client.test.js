// clients/c, installed and linked as a user would, against a real monitor.
import { constants } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { followsDiscoveryRules, IN_PID_NAMESPACE, lastLine, outputOf } from './support/clients.js';
import {
  compile,
  EXECU,
  needsRoot,
  passes,
  PYTHON,
  ROOT,
  run,
  source,
  startMonitor,
  tempDir,
  untilState,
  unusedPid,
} from './support/index.js';

const [REPLACE, LEAVE_STOPPED, KILL, MEMORY_SHARE, MEMORY_COPY] = [1, 4, 8, 256, 512];
const { ECONNREFUSED, EEXIST, EINVAL, ENOENT, EOPNOTSUPP, ESRCH } = constants.errno;

const stage = tempDir(t);
const lib = join(stage, 'opt/forku/lib');
const variables = ['PREFIX=/opt/forku', `DESTDIR=${stage}`, `OUT=${join(stage, 'objects')}`];
await outputOf(run(t, ['make', '-C', join(ROOT, 'clients/c'), 'install', ...variables]));

async function link(name, flags) {
  const env = {
    ...process.env,
    PKG_CONFIG_PATH: `${lib}/pkgconfig`,
    PKG_CONFIG_SYSROOT_DIR: stage,
  };
  const cc = `cc -Wall -Wextra -Werror -pedantic "$@" $(pkg-config --cflags --libs forku)`;
  const files = ['-o', join(stage, name), source('clients/uses_libforku.c')];
  await outputOf(run(t, ['sh', '-c', cc, 'sh', ...flags, ...files], { env }));
  return join(stage, name);
}

const shared = await link('shared', [`-Wl,-rpath,${lib}`]);
const standalone = await link('static', ['-static']);
const monitor = await startMonitor(t);

/** The result, and the code or the path. */
async function call(t, words, env) {
  const output = await outputOf(monitor.run(t, [shared, ...words], { env }));
  return output.replace(`${words[0]}: `, '').trim();
}

t.test('the library exports its calls alone, and has no variables', async (t) => {
  const exported = await outputOf(run(t, ['nm', '-Dj', '--defined-only', `${lib}/libforku.so`]));
  const calls = ['check', 'remove', 'restore', 'resumed_free', 'snapshot', 'snapshot_self'];
  t.equal(exported, calls.map((name) => `forku_${name}\n`).join(''));
  t.notMatch(await outputOf(run(t, ['nm', `${lib}/libforku.a`])), / [bBdDC] /);
});

t.test('check', async (t) => {
  t.equal(await call(t, ['check']), '0');
  const failed = await monitor.run(t, [shared, 'check'], { env: { MOUNT: stage } });
  t.equal(failed.stdout, `check: ${-ECONNREFUSED} NO_MONITOR\n`);
  t.match(failed.stderr, `no monitor is running on ${stage}`);
});

for (const program of [shared, standalone]) {
  t.test(`self-snapshot, ${program === shared ? 'shared' : 'static'}`, async (t) => {
    const original = monitor.spawn(t, [program, 'self', 'warm', REPLACE]);
    const path = monitor.path(original.pid, 'warm');
    t.equal(await outputOf(original.finish()), `self: 0 ${path}\n`);
    for (const words of [[], ['', 'a b'], [...Array(30_000).keys()]]) {
      const copy = monitor.run(t, ['env', '-i', 'A=1', 'B=', EXECU, path, ...words]);
      const lines = [`1 ${path}`, program, ...words, 'A=1', 'B=', ''];
      t.equal(await outputOf(copy), lines.join('\n'), `${words.length} arguments`);
    }
  });
}

t.test('snapshot, restore and remove', async (t) => {
  const { pid } = await monitor.start(t, [compile('brk')]);
  const path = monitor.path(pid, 'one');
  t.equal(await call(t, ['snapshot', 'one', 0, pid]), `0 ${path}`);
  t.equal(await call(t, ['snapshot', 'one', 0, pid]), `${-EEXIST} EXISTS`);
  t.equal(await call(t, ['snapshot', 'one', REPLACE, pid]), `0 ${path}`);
  for (const [name, flags] of [
    [path, 0],
    [`sn/${pid}/one`, 0],
    [`${pid}/one`, MEMORY_COPY],
  ]) {
    const foster = await monitor.start(t, [compile('foster'), 'sleep']);
    t.equal(await call(t, ['restore', name, flags, foster.pid]), '0');
    await passes(t, foster, `restored from ${name}`);
  }
  t.equal(await call(t, ['remove', path]), '0');
  t.equal(await call(t, ['remove', path]), `${-ENOENT} NOT_FOUND`);
});

t.test("the target's fate", async (t) => {
  const target = await monitor.start(t, [compile('brk')]);
  t.match(await call(t, ['snapshot', 'stopped', LEAVE_STOPPED, target.pid]), /^0 /);
  await untilState(target.pid, 'T');
  t.match(await call(t, ['snapshot', 'killed', KILL, target.pid]), /^0 /);
  t.equal((await target.exit()).signal, 'SIGKILL');
});

t.test('dropping a descriptor', async (t) => {
  const code = 'from socket import *; s = socket(AF_NETLINK, SOCK_RAW); input("ready\\n")';
  const { pid } = await monitor.start(t, [PYTHON, '-c', code]);
  t.equal(await call(t, ['snapshot', 'a', 0, pid]), `${-EOPNOTSUPP} UNSUPPORTED`);
  t.match(await call(t, ['snapshot', 'a', 0, pid, 3]), /^0 /);
});

t.test('bad requests', async (t) => {
  const bad = `${-EINVAL} BAD_REQUEST`;
  const nobody = unusedPid();
  t.equal(await call(t, ['snapshot', 'a', 0, nobody]), `${-ESRCH} NO_PROCESS`);
  t.equal(await call(t, ['snapshot', 'a', KILL | LEAVE_STOPPED, nobody]), bad);
  t.equal(await call(t, ['restore', '1/a', MEMORY_SHARE | MEMORY_COPY, nobody]), bad);
  t.equal(await call(t, ['restore', 'plain', 0, nobody]), `${-ENOENT} NOT_FOUND`);
  t.equal(await call(t, ['self', 'a', KILL]), bad);
  t.equal(await call(t, ['self', 'a/b', 0]), bad);
  t.equal(await call(t, ['self', 'x'.repeat(100_000), 0]), bad);
  t.equal(await call(t, ['self']), bad);
});

t.test('in a PID namespace, no PID is passed on', needsRoot('unshare'), async (t) => {
  const inside = (...words) => outputOf(monitor.run(t, [...IN_PID_NAMESPACE, shared, ...words]));
  const refusal = `: ${-EOPNOTSUPP} UNSUPPORTED`;
  t.match(await inside('snapshot', 'a', 0, unusedPid()), refusal);
  t.match(await inside('restore', '1/a', 0, unusedPid()), refusal);
  t.match(await inside('self', 'a', REPLACE), refusal);
  const path = (await inside('self', 'a', 0)).trim().split(' ').at(-1);
  t.match(await outputOf(monitor.run(t, [EXECU, path])), /^1 \n/);
});

t.test('finding the monitor', (t) =>
  followsDiscoveryRules(t, async (options) => {
    const output = await outputOf(run(t, [shared, 'self', 'a', 0], options));
    return lastLine(output).split(' ').at(-1);
  }),
);
