// What the tests of the Python and C clients share.
import { join } from 'node:path';
import { startMonitor } from './monitor.js';
import { PYTHON, ROOT, source, tempDir } from './paths.js';

/** The output of a command that must succeed. */
export async function outputOf(finished) {
  const { status, signal, stdout, stderr } = await finished;
  if (status !== 0) throw new Error(`ended with ${signal ?? status}: ${stdout}${stderr}`);
  return stdout;
}

export const IN_PID_NAMESPACE = ['unshare', '--pid', '--kill-child'];

export const lastLine = (text) => text.trimEnd().split('\n').at(-1);

/** The command for a program of test/programs/clients that imports forku. */
export const pythonClient = (name, ...args) => [
  ...['env', '-u', 'PYTHONUNBUFFERED', `PYTHONPATH=${join(ROOT, 'clients/python')}`],
  ...[PYTHON, source(`clients/${name}.py`), ...args],
];

/**
 * Checks the rules for finding a monitor. `find(options)` runs a client, and resolves to the path
 * of the snapshot that it took or to its error's code.
 */
export async function followsDiscoveryRules(t, find) {
  const first = await startMonitor(t);
  const elsewhere = tempDir(t);
  const from = (cwd, FORKU_MOUNT, XDG_RUNTIME_DIR = first.runtimeDir) =>
    find(first.options({ cwd, env: { FORKU_MOUNT, XDG_RUNTIME_DIR } }));
  t.match(await from(elsewhere), `${first.mount}/`, 'the only monitor');
  const second = await startMonitor(t, { runtimeDir: first.runtimeDir });
  t.equal(await from(elsewhere), 'BAD_REQUEST', 'not one of several');
  t.match(await from(second.dir), `${second.mount}/`, './sn');
  t.match(await from(second.dir, first.mount), `${first.mount}/`, 'FORKU_MOUNT before ./sn');
  t.equal(await from(second.dir, elsewhere), 'NO_MONITOR', 'nothing in place of FORKU_MOUNT');
  t.equal(await from(elsewhere, undefined, elsewhere), 'NO_MONITOR', 'none');
  await second.stop('SIGKILL');
  t.match(await from(second.dir), `${first.mount}/`, 'past what a dead monitor has left');
}
