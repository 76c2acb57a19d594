// forku run: long jobs that outlive their machine. No monitor is running here.
import { existsSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import {
  FORKU,
  childrenOf,
  compile,
  hasEnded,
  needsRoot,
  refuses,
  run,
  spawn,
  tempDir,
  until,
} from './support/index.js';

function setUp(t) {
  const [store, cwd] = [tempDir(t), tempDir(t)];
  const images = () =>
    readdirSync(store)
      .filter((name) => name.endsWith('.forku'))
      .sort();
  const start = (flags, command, { before = [], ...options } = {}) =>
    spawn(t, [...before, FORKU, 'run', '--store', store, ...flags, '--', ...command], {
      cwd,
      ...options,
    });
  return { store, cwd, images, start };
}

const descendants = (pid) => childrenOf(pid).flatMap((child) => [child, ...descendants(child)]);

t.test('SIGTERM saves the job, and the next start carries on', async (t) => {
  const { store, images, start } = setUp(t);
  const hooks = ['pre-capture', 'post-restore'].flatMap((hook) => [
    `--${hook}`,
    `echo ${hook} $FORKU_REASON $FORKU_IMAGE $(cat /proc/$FORKU_PID/comm) $FORKU_STORE`,
  ]);
  const first = start(hooks, [compile('store')]);
  await first.expect('ready');
  await first.ask('set 9');
  const pid = await first.ask('pid');
  first.kill('SIGTERM');
  t.has(await first.exit(), { status: 143 });
  t.strictSame(images(), ['00000001.forku']);
  const image = join(store, '00000001.forku');
  t.match((await first.finish()).stderr, `pre-capture sigterm ${image} store ${store}\n`);

  refuses(t, await start([], ['true']).finish(), 1, /unfinished job with another command/);
  const second = start(hooks, [compile('store')]);
  t.equal(await second.ask('get'), 'holds 9');
  t.equal(await second.ask('pid'), pid);
  refuses(t, await start([], [compile('store')]).finish(), 1, /already in use/);
  const { status, stderr } = await second.finish('exit 3\n');
  t.equal(status, 3);
  t.match(stderr, `post-restore restore ${image} store ${store}\n`);
  t.strictSame(images(), [], 'a completed job leaves no images');
});

t.test(
  'a job killed at random twenty times gives the undisturbed result',
  { timeout: 200_000 },
  async (t) => {
    const command = [compile('long_job'), 50_000];
    const calm = tempDir(t);
    const undisturbed = await run(t, command, { cwd: calm });
    const { cwd, images, start } = setUp(t);
    writeFileSync(join(cwd, 'slow'), '');
    let seed = 42;
    const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
    const logged = () => statSync(join(cwd, 'log'), { throwIfNoEntry: false })?.mtimeMs;
    for (let kill = 0; kill < 20; kill++) {
      const before = logged();
      const job = start(
        ['--every', '100ms'],
        command,
        kill > 0 && images().length ? { cwd: '/' } : {},
      );
      // Some kills fall into the start-up and the restore, the rest into work and saves.
      if (kill % 5 !== 4) await until('the job to work', () => logged() !== before || job.ending);
      await delay(random() * 300);
      const family = descendants(job.pid);
      job.kill(kill % 4 === 3 ? 'SIGTERM' : 'SIGKILL');
      t.notMatch((await job.finish()).stderr, /failed|cannot|not saved/);
      await until('the job to die with forku run', () => family.every(hasEnded));
      t.ok(images().length <= 4, 'the images are bounded');
    }
    t.ok(images().length > 0);
    rmSync(join(cwd, 'slow'));
    const { status, stdout } = await start([], command).finish();
    t.strictSame({ status, stdout }, { status: 0, stdout: undisturbed.stdout });
    t.ok(
      readFileSync(join(cwd, 'log')).equals(readFileSync(join(calm, 'log'))),
      'and the same log',
    );
  },
);

t.test('a damaged image gives way to an older one, and never to a fresh start', async (t) => {
  const { store, images, start } = setUp(t);
  const command = [compile('store')];
  for (const number of [2, 3]) {
    const job = start([], command);
    job.send(`set ${number}`);
    await job.match(/stored\n/);
    job.kill('SIGTERM');
    await job.exit();
  }
  truncateSync(join(store, images()[1]), 5000);
  const job = start([], command);
  t.equal(await job.ask('get'), 'holds 2');
  job.kill('SIGHUP');
  t.has(await job.exit(), { status: 129 }, 'other signals are relayed');
  truncateSync(join(store, images()[0]), 5000);
  const { status, stderr } = await start([], command).finish();
  t.equal(status, 1);
  t.match(stderr, /cut short[^]*none of the images .* can be restored/);
  t.equal(images().length, 2);
});

for (const [name, flags, script, reason] of [
  ['a child', [], 'cat; exit', /not saved: it has child process \d+/],
  ['a daemon', [], '(sleep 60 >/dev/null 2>&1 &); exec cat', /not saved: it has child process \d+/],
  [
    'a failing hook',
    ['--pre-capture', 'exit 4'],
    'exec cat',
    /not saved: .*hook ended with status 4/,
  ],
]) {
  t.test(`with ${name}, the job is not saved, and says so`, async (t) => {
    const { images, start } = setUp(t);
    const job = start(flags, ['sh', '-c', script]);
    t.equal(await job.ask('echo'), 'echo');
    job.kill('SIGTERM');
    t.has(await job.exit(), { status: 143 });
    t.match((await job.finish()).stderr, reason);
    t.strictSame(images(), []);
  });
}

t.test('exit statuses', async (t) => {
  const { start } = setUp(t);
  t.has(await start([], ['sh', '-c', 'kill -USR1 $$']).finish(), { status: 138 });
  refuses(t, await start([], ['no-such-program']).finish(), 127, /cannot run no-such-program/);
  t.has(await start(['--every', '5 parsecs'], ['true']).finish(), { status: 2 });
});

t.test('it works as PID 1', needsRoot('a PID namespace'), async (t) => {
  const { cwd, images, start } = setUp(t);
  const before = ['unshare', '--pid', '--fork', '--mount-proc', '--kill-child'];
  const orphan = ['--every', '50ms', '--pre-capture', '(touch orphaned &)'];
  const first = start(orphan, [compile('store')], { before });
  await first.expect('ready');
  await first.ask('set 4');
  const [init] = childrenOf(first.pid);
  await until('a save', () => images().length > 0 && existsSync(join(cwd, 'orphaned')));
  await until('orphans to be reaped', () => childrenOf(init).length === 1);
  process.kill(init, 'SIGTERM');
  t.has(await first.exit(), { status: 143 });
  t.equal(await start([], [compile('store')], { before }).ask('get'), 'holds 4');
});
