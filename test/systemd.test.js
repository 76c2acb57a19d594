// The unit file: systemd accepts it, and its commands do what it expects of them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Monitor, ROOT, compile, needsCommand, passes, run } from './support/index.js';

const UNIT = join(ROOT, 'packaging/systemd/forku.service');
const setting = (name) => new RegExp(`^${name}=(.*)$`, 'm').exec(readFileSync(UNIT, 'utf8'))[1];

t.test('systemd accepts the unit', needsCommand('systemd-analyze'), async (t) => {
  const env = { ...process.env, MANPATH: join(ROOT, 'share/man') };
  const { status, stdout, stderr } = await run(t, ['systemd-analyze', 'verify', UNIT], { env });
  t.equal(status, 0);
  t.notMatch(stdout + stderr, 'forku.service');
});

t.test('a copy outlives the service, stopped as the unit says', async (t) => {
  const monitor = new Monitor(t);
  const PATH = `${join(ROOT, 'bin')}:${process.env.PATH}`;
  const command = (name) => ['sh', '-c', `exec ${setting(name).replaceAll('$$', '$')}`];
  const main = monitor.spawn(t, command('ExecStart'), { env: { PATH } });
  const ready = () => monitor.run(t, command('ExecStartPost'), { env: { MAINPID: main.pid } });
  t.has(await ready(), { status: 0 }, 'the start ends once the monitor serves');

  const target = await monitor.start(t, [compile('generations')]);
  const copy = monitor.execu(t, await monitor.capture(target.pid), { mode: 'share' });
  copy.send('go');
  await copy.ready();
  t.equal(setting('KillMode'), 'process', 'only the monitor is signalled');
  main.kill('SIGTERM');
  t.has(await main.exit(), { status: 0 });
  await passes(t, copy, 'the copy');
  t.has(await ready(), { status: 1 }, 'the start fails if the monitor has gone');
});
