// The warm-start examples, run as their comments say.
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { outputOf } from './support/clients.js';
import {
  childrenOf,
  EXECU,
  hasEnded,
  needsPythonModules,
  PYTHON,
  refuses,
  ROOT,
  startMonitor,
  until,
  withDeadline,
} from './support/index.js';

const monitor = await startMonitor(t);
const example = (name) => join(ROOT, 'examples', name);
const SERVER = [PYTHON, example('function_server/server.py'), example('function_server/hello.py')];

t.test('the pandas tool gives the same warm as cold', needsPythonModules('pandas'), async (t) => {
  const tool = [PYTHON, example('summarize.py')];
  const input = 'city,rain\nOslo,1\nRome,2\nOslo,6\n';
  writeFileSync(join(monitor.dir, 'data.csv'), input);
  const warm = [EXECU, (await outputOf(monitor.run(t, [...tool, '--snapshot']))).trim()];
  for (const command of [tool, warm]) {
    const means = await outputOf(monitor.run(t, [...command, 'data.csv', '--by', 'city']));
    t.equal(means, 'city,rain\nOslo,3.5\nRome,2.0\n');
  }
  const summary = await outputOf(monitor.run(t, warm, { input }));
  t.equal(summary, 'column,count,min,mean,max\nrain,3.0,1.0,3.0,6.0\n');
  t.match(await monitor.run(t, [...warm, 'absent.csv']), { status: 2, stderr: /absent\.csv/ });
});

async function startServer(t, flags) {
  const server = monitor.spawn(t, [...SERVER, ...flags]);
  const [, port] = await server.match(/^http:\/\/127\.0\.0\.1:(\d+)\/\n/);
  const ask = (request) =>
    withDeadline('an answer', text(connect(Number(port), '127.0.0.1').end(request, 'latin1')));
  return { server, ask };
}

const GREETING =
  /^HTTP\/1.1 200 OK\r\n.*\r\n\r\nHello, (\w+)\. This is request 1 of process (\d+)/s;
const get = (name) => `GET /?name=${name} HTTP/1.1\r\nHost: here\r\n\r\n`;
const post = (body) => `POST / HTTP/1.1\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

for (const [flags, count] of [
  [[], 50],
  [['--spares', 0], 5],
  [['--cold'], 3],
]) {
  t.test(`the function server has a process for each request ${flags.join(' ')}`, async (t) => {
    const { ask } = await startServer(t, flags);
    const names = [...Array(count).keys()].map(String);
    const answers = await Promise.all(names.map((name) => ask(get(name))));
    const greetings = answers.map((answer) => GREETING.exec(answer) ?? []);
    t.strictSame(
      greetings.map(([, name]) => name),
      names,
    );
    t.equal(new Set(greetings.map(([, , pid]) => pid)).size, count);
  });
}

t.test('the function server outlives failures, and leaves nothing behind', async (t) => {
  const { server, ask } = await startServer(t, []);
  const spares = () =>
    until('two spares', () => {
      const live = childrenOf(server.pid).filter((pid) => !hasEnded(pid));
      return live.length === 2 && live;
    });
  const allEnd = (pids) => until('the spares to end', () => pids.every(hasEnded));
  const first = await spares();
  for (const pid of first) process.kill(pid, 'SIGKILL');
  await allEnd(first);
  t.match(await ask(post('Ada')), /Hello, Ada/, 'its spares were killed');
  t.match(await ask('nonsense\r\n\r\n'), /^HTTP\/1.1 400 /);
  t.match(await ask(post('\xff')), /^HTTP\/1.1 500 /);
  t.match(await ask(get('Bob')), GREETING);

  const last = await spares();
  server.kill('SIGTERM');
  t.equal((await server.finish()).status, 0);
  await allEnd(last);
  t.notMatch(await outputOf(monitor.forku(t, ['list'])), `${server.pid}/function`);
});

t.test('the function server says that it needs a monitor', async (t) => {
  const result = await monitor.run(t, SERVER, { env: { FORKU_MOUNT: monitor.dir } });
  refuses(t, result, 1, /no monitor is running/);
});
