// On a real terminal, a copy behaves as any command does.
import t from 'tap';
import {
  CTRL_C,
  CTRL_D,
  CTRL_Z,
  EXECU,
  PYTHON,
  adopt,
  compile,
  inBothModes,
  openTerminal,
  source,
  startMonitor,
  stateOf,
  threadsOf,
  until,
  untilBlocked,
  untilState,
} from './support/index.js';

const monitor = await startMonitor(t);
const BASH = ['bash', '--norc', '--noprofile', '-i'];
const store = await monitor.capture((await monitor.start(t, [compile('store')])).pid);

/** Types the execu command into a new interactive shell. */
async function execuInShell(t, snapshot, mode) {
  const env = { EXECU, SNAPSHOT: snapshot };
  const shell = await openTerminal(t, monitor, BASH, { env });
  await shell.match(/prompt> /);
  shell.type(`"$EXECU" --memory ${mode} "$SNAPSHOT"\n`);
  await shell.match(/SNAPSHOT"\r\n/);
  return shell;
}

async function pidOfStore(t, shell) {
  shell.type('pid\n');
  return adopt(t, Number((await shell.match(/pid (\d+)\r\n/))[1]));
}

async function lastStatus(shell) {
  await shell.match(/prompt> /);
  shell.type('echo "status $?"\n');
  return Number((await shell.match(/status (\d+)\r\n/))[1]);
}

t.test('Ctrl-C ends a copy', (t) =>
  inBothModes(t, async (t, mode) => {
    const shell = await execuInShell(t, store, mode);
    await pidOfStore(t, shell);
    shell.type(CTRL_C);
    t.equal(await lastStatus(shell), 130);
  }),
);

t.test('Ctrl-Z stops a copy, fg resumes it, and Ctrl-D ends its input', (t) =>
  inBothModes(t, async (t, mode) => {
    const shell = await execuInShell(t, store, mode);
    const pid = await pidOfStore(t, shell);
    shell.type(CTRL_Z);
    t.equal(await lastStatus(shell), 148);
    t.equal(stateOf(pid), 'T');
    shell.type('fg\n');
    await untilBlocked(pid);
    shell.type('get\n');
    await t.resolves(shell.match(/holds 1\r\n/));
    shell.type(CTRL_D);
    t.equal(await lastStatus(shell), 0);
  }),
);

t.test('Ctrl-Z stops every thread of a copy', async (t) => {
  const target = await monitor.start(t, [compile('tls')]);
  const snapshot = await monitor.capture(target.pid);
  const env = { EXECU, SNAPSHOT: snapshot };
  const shell = await openTerminal(t, monitor, BASH, { env });
  await shell.match(/prompt> /);
  shell.type(`sh -c 'echo "pid $$"; exec "$EXECU" "$SNAPSHOT"'\n`);
  const pid = adopt(t, Number((await shell.match(/pid (\d+)\r\n/))[1]));
  await until('the threads of the copy', () => threadsOf(pid).length === 4);
  shell.type(CTRL_Z);
  t.equal(await lastStatus(shell), 148);
  await Promise.all(threadsOf(pid).map((thread) => untilState(thread, 'T')));
  shell.type('fg\n');
  await untilBlocked(pid);
  shell.type('go\n');
  await t.resolves(shell.match(/ok\r\n/));
});

t.test("Ctrl-C reaches the copy's own handler", async (t) => {
  const target = monitor.spawn(t, [PYTHON, source('counter.py')]);
  await target.expect('1');
  const shell = await execuInShell(t, await monitor.capture(target.pid), 'share');
  await shell.match(/\d+\r\n/);
  shell.type(CTRL_C);
  await shell.match(/KeyboardInterrupt/);
  t.equal(await lastStatus(shell), 130);
});

t.test('a Python prompt moves to another terminal', async (t) => {
  const first = await openTerminal(t, monitor, [PYTHON, '-q']);
  await first.match(/>>> /);
  first.type('secret = [6, 7]\n');
  await first.match(/>>> /);
  await untilBlocked(first.pid);
  const snapshot = await monitor.capture(first.pid);
  first.type('print("original", sum(secret)); exit()\n');
  await t.resolves(first.match(/original 13/));

  await inBothModes(t, async (t, mode) => {
    const second = await execuInShell(t, snapshot, mode);
    second.type('import math, os; print("copy", math.prod(secret), os.isatty(0))\n');
    await t.resolves(second.match(/copy 42 True\r\n/));
    await second.match(/>>> /);
    second.type('exit(5)\n');
    t.equal(await lastStatus(second), 5);
  });
});

t.test('with --same-pid, a moved bash keeps its job control', async (t) => {
  const outer = await openTerminal(t, monitor, BASH);
  await outer.match(/prompt> /);
  outer.type(`PS1='moved$ ' ${BASH.join(' ')}\necho "pid $$"\n`);
  const pid = adopt(t, Number((await outer.match(/pid (\d+)\r\n/))[1]));
  await outer.match(/moved\$ /);
  await untilBlocked(pid);
  const env = { EXECU, SNAPSHOT: await monitor.capture(pid) };
  const shell = await openTerminal(t, monitor, BASH, { env });
  await shell.match(/prompt> /);
  shell.type('"$EXECU" --same-pid "$SNAPSHOT"\n');
  shell.type('echo $$ | sed s/^/copy-/\n');
  await t.resolves(shell.match(new RegExp(`copy-${pid}\r\n`)), 'it runs a pipeline');
  shell.type('sh -c "echo waiting-$((6 * 7)); exec cat"\n');
  await shell.match(/waiting-42/);
  shell.type(CTRL_Z);
  await t.resolves(shell.match(/Stopped/), 'and stops a job');
});

t.test('an interactive bash moves to another terminal', async (t) => {
  const first = await openTerminal(t, monitor, BASH, { env: { PS1: 'moved$ ' } });
  await first.match(/moved\$ /);
  first.type('secret=21; double() { echo "doubled $(($1 * 2))"; }\n');
  await first.match(/moved\$ /);
  await untilBlocked(first.pid);
  const snapshot = await monitor.capture(first.pid);
  first.type('double 4; exit\n');
  await t.resolves(first.match(/doubled 8/));

  await inBothModes(t, async (t, mode) => {
    const second = await openTerminal(t, monitor, [EXECU, '--memory', mode, snapshot]);
    second.type('double $secret\n');
    await t.resolves(second.match(/doubled 42\r\n/), 'variables and functions came along');
    await second.match(/moved\$ /);
    // Job control hands the terminal to the process group that bash remembers, which is gone.
    second.type('set +m; double 5 | tr a-z A-Z\n');
    await t.resolves(second.match(/DOUBLED 10\r\n/), 'it runs other programs');
    await second.match(/moved\$ /);
    second.type('exit 5\n');
    t.has(await second.exit(), { status: 5 });
  });
});
