// An ordinary user's program captures itself. `make test-kernel` runs this with ptrace_scope=1.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  EXECU,
  PYTHON,
  ROOT,
  needsOtherUsers,
  ordinaryUser,
  startMonitor,
} from './support/index.js';

const SETTING = '/proc/sys/kernel/yama/ptrace_scope';
const scope = existsSync(SETTING) ? Number(readFileSync(SETTING, 'utf8')) : 0;
const SCRIPT = `import sys; sys.path.insert(0, sys.argv[1]); import forku
print("ready", flush=True); input()
warm = forku.snapshot("warm"); print(sys.argv[1] if warm else warm.path)`;

const options = scope > 1 ? { skip: 'Yama lets no ordinary user trace' } : needsOtherUsers();
t.test(`with ptrace_scope=${scope}`, options, async (t) => {
  const monitor = await startMonitor(t, { user: await ordinaryUser(t) });
  const target = await monitor.start(t, [PYTHON, '-B', '-c', SCRIPT, join(ROOT, 'clients/python')]);
  const fromOutside = await monitor.forku(t, ['snapshot', target.pid, 'outside']);
  t.equal(fromOutside.status, scope, 'a capture from outside works only without Yama');
  const path = await target.ask('go');
  t.has(await monitor.run(t, [EXECU, path, 'argument']), { status: 0, stdout: 'argument\n' });
});
