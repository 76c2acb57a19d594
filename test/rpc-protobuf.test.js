// The RPC as a public interface: proto/rpc.proto and a stock protobuf library are enough.
import { join } from 'node:path';
import t from 'tap';
import { outputOf } from './support/clients.js';
import {
  compile,
  EXECU,
  needsCommand,
  needsPythonModules,
  PYTHON,
  ROOT,
  source,
  startMonitor,
} from './support/index.js';

const needs = { ...needsCommand('protoc'), ...needsPythonModules('google.protobuf') };

t.test('every request gets a reply, on a connection that stays usable', needs, async (t) => {
  const monitor = await startMonitor(t);
  const protoc = ['protoc', '-I', join(ROOT, 'proto'), '--python_out=.', 'rpc.proto'];
  await outputOf(monitor.run(t, protoc));
  const target = await monitor.start(t, [compile('brk')]);
  const argv = [PYTHON, source('clients/rpc_driver.py'), monitor.mount, target.pid];
  const driver = monitor.spawn(t, argv, { env: { PYTHONPATH: monitor.dir } });
  t.has(await driver.finish(), { status: 0, stdout: 'captured\n', stderr: '' });
  const copy = monitor.run(t, [EXECU, monitor.path(driver.pid, 'driver'), 'a', 'b']);
  t.equal(await outputOf(copy), 'resumed a b\n');
});
