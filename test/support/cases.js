// The shapes that most tests share.
import { spawnSync } from 'node:child_process';
import { C } from '../../dist/generated/abi.js';
import { enablePaging, enableTracking, probeUserfault } from '../../dist/linux/userfault.js';
import { PYTHON } from './paths.js';

export const MODES = ['share', 'copy'];

/** How a self-checking program ends when all is well. */
export const PASSED = { status: 0, signal: null, stdout: 'ok\n', stderr: '' };

/** Runs `body(t, mode)` as one subtest for each memory mode, in turn. */
export async function inBothModes(t, body) {
  for (const mode of MODES) await t.test(`--memory ${mode}`, (t) => body(t, mode));
}

/** Lets a self-checking program go on from its checkpoint, and asserts that it passes. */
export async function passes(t, child, message) {
  t.strictSame(await child.finish('go\n'), PASSED, message);
}

/**
 * Captures a self-checking program at its checkpoint, then checks the original and, once that is
 * gone, a copy in each memory mode. Returns the snapshot's path.
 */
export async function survives(t, monitor, argv, options) {
  const target = await monitor.start(t, argv, options);
  const snapshot = await monitor.capture(target.pid);
  await passes(t, target, 'the original');
  for (const mode of MODES) {
    await passes(t, monitor.execu(t, snapshot, { mode }), `a copy with --memory ${mode}`);
  }
  return snapshot;
}

/** Asserts that a command ended with `status`, no output, and one line that matches `reason`. */
export function refuses(t, result, status, reason) {
  t.has(result, { status, stdout: '' }, `exits with ${status} and prints no data`);
  t.match(result.stderr, /^[^\n]+\n$/, 'says one line');
  t.match(result.stderr, reason, 'gives the reason');
}

const succeeds = (command, ...args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;

/** Test options that skip, saying `why`, unless `condition` holds. */
export const skipUnless = (condition, why) => (condition ? {} : { skip: why });

export const needsCommand = (command) =>
  skipUnless(succeeds('sh', '-c', 'command -v "$0"', command), `${command} is not installed`);

export function needsPythonModules(...modules) {
  const probe =
    'import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))';
  const why = `${PYTHON} lacks one of ${modules.join(', ')}`;
  return skipUnless(succeeds(PYTHON, '-c', probe, ...modules), why);
}

export const needsRoot = (what) => skipUnless(process.getuid() === 0, `${what} needs root`);

/** Skips unless `unshare` works with these flags. */
export const needsNamespaces = (...flags) =>
  skipUnless(succeeds('unshare', ...flags, 'true'), `unshare ${flags.join(' ')} is not permitted`);

export const needsSharing = () =>
  skipUnless(probeUserfault(enablePaging), 'sharing memory needs userfaultfd and CAP_SYS_PTRACE');

export const needsTracking = () =>
  skipUnless(
    probeUserfault(enableTracking, C.UFFD_USER_MODE_ONLY),
    'write tracking needs Linux 6.7',
  );

/** Skips when a self-checking program reports that this machine lacks its feature. */
export function needsSupportFor(program) {
  const { stdout } = spawnSync(program, { input: 'go\n', encoding: 'utf8', timeout: 30_000 });
  const lack = /^unsupported: (.*)/.exec(stdout ?? '');
  return skipUnless(!lack, lack?.[1]);
}
