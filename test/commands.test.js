// forku's subcommands, the two shell scripts, and how commands find their monitor.
import { join, relative } from 'node:path';
import t from 'tap';
import {
  EXECU,
  EXECU_SH,
  FORKU_SH,
  PASSED,
  compile,
  exists,
  needsCommand,
  passes,
  refuses,
  startMonitor,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);
const minimal = compile('minimal');

t.test('forku list starts empty', async (t) => {
  t.strictSame(await monitor.json(t, ['list']), []);
});

t.test('forku snapshot prints the path of a usable snapshot', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const path = monitor.path(pid, 'a');
  t.has(await monitor.forku(t, ['snapshot', pid, 'a']), { status: 0, stdout: `${path}\n` });
  await passes(t, monitor.execu(t, path));
});

t.test('forku snapshot --json, forku list and the metadata agree', async (t) => {
  const { pid } = await monitor.start(t, [compile('tls')]);
  const made = await monitor.json(t, ['snapshot', pid, 'four-threads']);
  t.has(made, { pid, name: 'four-threads', path: monitor.path(pid, 'four-threads'), threads: 4 });
  t.hasProps(made, ['command', 'capturedAt', 'mappings', 'descriptors']);
  t.strictSame(made.notes, []);
  t.match(String(made.command), /tls/);
  t.ok(made.pauseMicros > 0, 'the pause is measured');
  t.strictSame(
    (await monitor.json(t, ['list'])).filter((entry) => entry.pid === pid),
    [made],
  );
  t.has(await monitor.metadata(made.path), {
    'Total pages': String(made.totalPages),
    'Present pages': String(made.presentPages),
  });
  t.match((await monitor.forku(t, ['list'])).stdout, new RegExp(`${pid}.*four-threads`));
});

t.test('forku rm removes a snapshot, by an absolute or a relative path', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const [first, second] = [await monitor.capture(pid), await monitor.capture(pid)];
  t.has(await monitor.forku(t, ['rm', first]), { status: 0 });
  t.strictSame([await exists(first), await exists(second)], [false, true]);
  t.has(await monitor.forku(t, ['rm', relative(monitor.dir, second)]), { status: 0 });
  t.notOk(await exists(second));
  refuses(t, await monitor.forku(t, ['rm', first]), 1, /^forku: /);
});

t.test('forku check needs no monitor and gives a remedy for each lack', async (t) => {
  const dir = tempDir(t);
  const alone = { cwd: dir, env: { FORKU_MOUNT: undefined, XDG_RUNTIME_DIR: dir } };
  const checks = await monitor.json(t, ['check'], alone);
  const { stdout } = await monitor.forku(t, ['check'], alone);
  for (const topic of [/fuse/i, /ptrace/i, /userfault/i]) t.match(stdout, topic);
  t.ok(checks.length > 0);
  for (const check of checks) {
    t.match(check, { name: String, ok: Boolean, detail: String });
    t.ok(check.ok || check.remedy, `${check.name} is fine or has a remedy`);
    t.ok(stdout.includes(check.name), `${check.name} is in the text form too`);
  }
});

t.test('--help explains each command', async (t) => {
  const overview = await monitor.forku(t, ['--help']);
  t.has(overview, { status: 0, stderr: '' });
  for (const command of ['monitor', 'snapshot', 'list', 'rm', 'stop', 'check']) {
    t.match(overview.stdout, new RegExp(`^ +${command}\\b`, 'm'));
    const help = await monitor.forku(t, [command, '--help']);
    t.has(help, { status: 0 });
    t.match(help.stdout, new RegExp(`forku ${command}`));
  }
});

t.test('execu --help needs no monitor and names its options', async (t) => {
  const dir = tempDir(t);
  const alone = { cwd: dir, env: { FORKU_MOUNT: undefined, XDG_RUNTIME_DIR: dir } };
  const help = await monitor.run(t, [EXECU, '--help'], alone);
  t.has(help, { status: 0, stderr: '' });
  for (const option of ['--foster', '--memory', '--as-captured', '--same-pid', '--pidfile']) {
    t.match(help.stdout, option);
  }
});

t.test('wrong usage exits with 2', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const mistakes = [
    ['frobnicate'],
    ['list', '--frobnicate'],
    ['snapshot', pid],
    ['snapshot', 'twelve', 'a'],
    ['snapshot', '--kill', '--leave-stopped', pid, 'a'],
  ];
  for (const args of mistakes) {
    const result = await monitor.forku(t, args);
    t.has(result, { status: 2, stdout: '' }, args.join(' '));
    t.not(result.stderr, '', 'with a message');
  }
});

t.test('forku.sh captures', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  t.has(await monitor.run(t, [FORKU_SH, pid, 'scripted'], { cwd: tempDir(t) }), { status: 0 });
  await passes(t, monitor.execu(t, monitor.path(pid, 'scripted')));
});

for (const shell of ['bash', 'zsh', 'dash']) {
  t.test(`execu.sh makes execu available in ${shell}`, needsCommand(shell), async (t) => {
    const snapshot = await monitor.capture((await monitor.start(t, [minimal])).pid);
    const script = 'cd "${1%/*}" && . ./execu.sh && cd / && execu "$2"; echo "status $?"';
    const argv = [shell, '-c', script, shell, EXECU_SH, snapshot];
    const result = await monitor.run(t, argv, { input: 'go\n' });
    t.strictSame(result, { ...PASSED, stdout: 'ok\nstatus 0\n' });
  });
}

t.test(
  'commands find the monitor by --mount, $FORKU_MOUNT, ./sn, or as the only one',
  async (t) => {
    const first = await startMonitor(t);
    const { pid } = await first.start(t, [minimal]);
    const snapshot = await first.capture(pid, 'first');
    const found = async (args, cwd, FORKU_MOUNT) =>
      (await first.json(t, ['list', ...args], { cwd, env: { FORKU_MOUNT } })).map(
        ({ name }) => name,
      );
    const elsewhere = tempDir(t);
    t.strictSame(await found([], elsewhere), ['first'], 'the only monitor');

    const second = await startMonitor(t, { runtimeDir: first.runtimeDir });
    await second.capture(pid, 'second');
    t.strictSame(await found([], second.dir), ['second'], './sn');
    t.strictSame(await found([], second.dir, first.mount), ['first'], '$FORKU_MOUNT before ./sn');
    t.strictSame(await found(['--mount', second.mount], first.dir, first.mount), ['second']);
    await passes(t, second.execu(t, snapshot), "execu goes by the snapshot's path");

    const unsure = await first.forku(t, ['list'], {
      cwd: elsewhere,
      env: { FORKU_MOUNT: undefined },
    });
    refuses(t, unsure, 1, /--mount|FORKU_MOUNT/);
  },
);

t.test('with no monitor running, every command says so', async (t) => {
  const { pid } = await monitor.start(t, [minimal]);
  const dir = tempDir(t);
  const alone = { cwd: dir, env: { FORKU_MOUNT: undefined, XDG_RUNTIME_DIR: dir } };
  for (const args of [['list'], ['snapshot', pid, 'a'], ['stop']]) {
    refuses(t, await monitor.forku(t, args, alone), 1, /^forku: .*no monitor/);
  }
  const unmounted = { cwd: dir, env: { FORKU_MOUNT: dir, XDG_RUNTIME_DIR: dir } };
  refuses(t, await monitor.run(t, [FORKU_SH, pid, 'a'], unmounted), 1, /no monitor/);
  t.notOk(await exists(join(dir, 'control')), 'forku.sh leaves no stray file');
  const snapshot = join(dir, `sn/${pid}/a`);
  refuses(t, await monitor.run(t, [EXECU, snapshot], alone), 125, /^execu: .*no monitor/);
});
