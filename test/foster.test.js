// The two ways in: execu as its own foster, and a process that is already running.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  EXECU,
  PASSED,
  compile,
  inBothModes,
  needsCommand,
  passes,
  procFile,
  startMonitor,
  statusField,
  tempDir,
  threadsOf,
  untilBlocked,
} from './support/index.js';

const monitor = await startMonitor(t);
const store = compile('store');
const original = await monitor.start(t, [store, 8]);
const snapshot = await monitor.capture(original.pid);

const bash = (t, script, options) =>
  monitor.run(t, ['bash', '-c', script, 'bash', EXECU, snapshot], options);

/** Asserts that `child` is now a copy of the store program, with nothing of its former self. */
async function isCopy(t, child) {
  t.equal(await child.ask('get'), 'holds 1');
  t.equal(await child.ask('pid'), `pid ${child.pid}`, 'under the same PID');
  t.strictSame(threadsOf(child.pid), [child.pid]);
  t.equal(statusField(child.pid, 'PPid'), String(process.pid));
  t.equal(statusField(child.pid, 'TracerPid'), '0');
  for (const field of ['SigBlk', 'SigIgn', 'SigCgt']) {
    t.equal(statusField(child.pid, field), statusField(original.pid, field), field);
  }
  t.equal(procFile(child.pid, 'cmdline'), `${store}\u00008\0`);
  t.notOk(procFile(child.pid, 'maps').includes(compile('foster')), 'the old program is unmapped');
  t.has(await child.finish('exit 7\n'), { status: 7, stderr: '' });
}

t.test('execu becomes the copy', (t) =>
  inBothModes(t, (t, mode) => isCopy(t, monitor.execu(t, snapshot, { mode }))),
);

for (const activity of ['read', 'sleep', 'compute', 'threads']) {
  t.test(`--foster takes over a running process: ${activity}`, (t) =>
    inBothModes(t, async (t, mode) => {
      const foster = monitor.spawn(t, [compile('foster'), activity]);
      await foster.expect('ready');
      if (activity !== 'compute') await untilBlocked(foster.pid);
      const result = await monitor.restoreInto(t, foster.pid, snapshot, { mode });
      t.has(result, { status: 0, stderr: '' });
      await isCopy(t, foster);
    }),
  );
}

t.test('a static foster and a static snapshot may want the same addresses', async (t) => {
  const target = await monitor.start(t, [compile('threads', ['-static'])]);
  const foster = await monitor.start(t, [compile('foster', ['-static']), 'threads']);
  t.has(await monitor.restoreInto(t, foster.pid, await monitor.capture(target.pid)), { status: 0 });
  await passes(t, foster);
});

t.test('the original can be its own foster, and so go back in time', (t) =>
  inBothModes(t, async (t, mode) => {
    const target = await monitor.start(t, [store]);
    const earlier = await monitor.capture(target.pid);
    for (let round = 0; round < 2; round++) {
      await target.ask('set 2');
      t.has(await monitor.restoreInto(t, target.pid, earlier, { mode }), { status: 0 });
      t.equal(await target.ask('get'), 'holds 1');
    }
  }),
);

for (const redirection of ['>>', '>']) {
  t.test(`a subshell that writes its own PID with ${redirection} gets stdout back`, async (t) => {
    // The subshell idles on a pipe of its own, without a child, until it is taken over.
    const script = `(mkfifo "$3"; exec 9<> "$3"
      echo $BASHPID ${redirection} "$2"; read -u 9); echo "status $?"`;
    const argv = ['bash', '-c', script, 'bash', EXECU, snapshot, join(tempDir(t), 'idle')];
    const result = await monitor.run(t, argv, { input: 'get\nexit 7\n' });
    t.strictSame(result, { ...PASSED, stdout: 'holds 1\nstatus 7\n' });
  });
}

t.test('a subshell that ends right after writing its own PID is still taken over', async (t) => {
  const result = await bash(t, '(echo $BASHPID >> "$2"); echo "status $?"', {
    input: 'get\nexit 7\n',
  });
  t.strictSame(result, { ...PASSED, stdout: 'holds 1\nstatus 7\n' });
});

t.test('a copy works in a pipeline', async (t) => {
  const script = 'printf "get\\nexit 3\\n" | "$1" "$2" | tr a-z A-Z; echo "${PIPESTATUS[@]}"';
  t.strictSame(await bash(t, script), { ...PASSED, stdout: 'HOLDS 1\n0 3 0\n' });
});

t.test('a copy dies of SIGPIPE when its reader goes', async (t) => {
  const script = 'yes pid | "$1" "$2" | head -n 1 > /dev/null; echo "${PIPESTATUS[1]}"';
  t.has(await bash(t, script), { stdout: '141\n' });
});

t.test('a copy obeys redirections', async (t) => {
  const cwd = tempDir(t);
  const script = 'printf "get\\nwarn\\n" > in; echo old > out; "$1" "$2" < in >> out 2> err';
  t.strictSame(await bash(t, script, { cwd }), { ...PASSED, stdout: '' });
  t.equal(readFileSync(join(cwd, 'out'), 'utf8'), 'old\nholds 1\n');
  t.equal(readFileSync(join(cwd, 'err'), 'utf8'), 'warning\n');
});

t.test('a signal that ends a copy is its exit status', async (t) => {
  const copy = monitor.execu(t, snapshot);
  await copy.ask('pid');
  copy.kill('SIGTERM');
  t.strictSame(await copy.exit(), { status: null, signal: 'SIGTERM' });
});

t.test("ps shows the original's command line", needsCommand('ps'), async (t) => {
  const copy = monitor.execu(t, snapshot);
  await copy.ask('pid');
  const { stdout } = await monitor.run(t, ['ps', '-ww', '-o', 'comm=,args=', '-p', copy.pid]);
  t.equal(stdout.trim().replace(/ +/, ' '), `store ${store} 8`);
});
