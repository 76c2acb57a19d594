// A program that captures itself, and the arguments and environment of its copies.
import t from 'tap';
import { outputOf, pythonClient } from './support/clients.js';
import { compile, EXECU, MODES, passes, refuses, startMonitor, tempDir } from './support/index.js';

const monitor = await startMonitor(t);
const snapshot = (await outputOf(monitor.run(t, pythonClient('arguments')))).trim();

const reportOf = async (finished) => JSON.parse(await outputOf(finished));

/** Runs execu with exactly this environment. */
const execu = (t, words, environment = [], options = {}) =>
  monitor.run(t, ['env', '-i', ...environment, EXECU, ...words], options);

for (const mode of MODES) {
  t.test(`its own arguments, environment and directory, with --memory ${mode}`, async (t) => {
    const words = ['', '--help', 'two words', 'line\nbreak', ''];
    const environment = ['A=1', 'EMPTY=', 'B=x=y'];
    const cwd = tempDir(t);
    const copy = execu(t, ['--memory', mode, snapshot, ...words], environment, { cwd });
    t.strictSame(await reportOf(copy), {
      ...{ arguments: words, python: environment, c: environment },
      ...{ path: snapshot, directory: cwd, names: ['warm0'] },
    });
  });
}

t.test('no arguments and no environment', async (t) => {
  const report = await reportOf(execu(t, [snapshot]));
  t.strictSame([report.arguments, report.python, report.c], [[], [], []]);
});

t.test('one empty argument', async (t) => {
  t.strictSame((await reportOf(execu(t, [snapshot, '']))).arguments, ['']);
});

t.test('the snapshot run as a program', async (t) => {
  t.strictSame((await reportOf(monitor.run(t, [snapshot, '-x', 'y']))).arguments, ['-x', 'y']);
});

t.test('bytes that are not UTF-8', async (t) => {
  const script = String.raw`exec env -i $'K\xfe=\xff' "$@" $'\xff\xc3' $'\xc3\xa9'`;
  const report = await reportOf(monitor.run(t, ['bash', '-c', script, 'bash', EXECU, snapshot]));
  t.strictSame(report.arguments, ['\xff\xc3', '\xc3\xa9']);
  t.strictSame([report.python, report.c], [['K\xfe=\xff'], ['K\xfe=\xff']]);
});

t.test('more than a packet holds', async (t) => {
  const words = [...Array(20_000).keys()].map(String).concat('x'.repeat(100_000));
  const environment = [...Array(2000).keys()].map((index) => `V${index}=${'v'.repeat(100)}`);
  const report = await reportOf(execu(t, [snapshot, ...words], environment));
  t.equal(report.arguments.join(), words.join());
  t.equal(report.python.join(), environment.join());
  t.equal(report.c.join(), environment.join());
});

t.test('a copy captures itself again', async (t) => {
  const copy = execu(t, [snapshot, 'again'], [`FORKU_MOUNT=${monitor.mount}`]);
  const second = (await outputOf(copy)).trim();
  const report = await reportOf(execu(t, [second, 'last'], ['SECOND=1']));
  t.has(report, { path: second, names: ['warm0', 'warm1'], arguments: ['last'] });
  t.strictSame(report.c, ['SECOND=1']);
});

t.test("--foster: execu's arguments, and the foster's environment", async (t) => {
  const foster = await monitor.start(t, ['env', '-i', 'OF=foster', compile('foster'), 'sleep']);
  await outputOf(execu(t, ['--foster', foster.pid, snapshot, 'a', 'b'], ['OF=execu']));
  const report = await reportOf(foster.finish());
  t.strictSame([report.arguments, report.c], [['a', 'b'], ['OF=foster']]);
});

t.test('a snapshot that was taken from outside refuses arguments', async (t) => {
  const plain = await monitor.capture((await monitor.start(t, [compile('brk')])).pid);
  refuses(t, await execu(t, [plain, 'a']), 125, /takes no arguments/);
  const foster = await monitor.start(t, [compile('brk')]);
  refuses(t, await execu(t, ['--foster', foster.pid, plain, 'a']), 125, /takes no arguments/);
  await passes(t, foster, 'the foster is unharmed');
});
