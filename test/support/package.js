// Copies of the checkout, for tests that pack, install or rebuild it while others use the original.
import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './paths.js';

const BUILD_DEADLINE_MS = 280_000;

/** What `make` leaves, short of its intermediate files. */
export const BUILT = ['dist', 'share', 'bin/execu', 'build/Release/forku.node', 'out/native'];

/** The files that a commit of everything would hold. */
export function sourceFiles() {
  const list = ['ls-files', '-z', '--cached', '--others', '--exclude-standard'];
  return execFileSync('git', list, { cwd: ROOT, encoding: 'utf8' })
    .split('\0')
    .filter((path) => path && existsSync(join(ROOT, path)));
}

/** Copies these paths of the checkout into `directory`, and returns that. */
export function copyInto(directory, paths) {
  for (const path of paths) cpSync(join(ROOT, path), join(directory, path), { recursive: true });
  return directory;
}

/** Like `run`, for a command that may take minutes. `env` adds to the environment. */
export function runSlow(argv, { cwd, env } = {}) {
  // A commit hook's GIT_DIR would point git at the checkout.
  const unset = ['NODE_OPTIONS', 'GIT_DIR', 'GIT_INDEX_FILE', 'GIT_WORK_TREE', 'MAKEFLAGS'];
  const command = [...unset.flatMap((name) => ['-u', name]), ...argv];
  const options = { cwd, env: { ...process.env, ...env }, timeout: BUILD_DEADLINE_MS };
  return new Promise((resolve) => {
    execFile('/usr/bin/env', command, options, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** The output of `runSlow`, which must succeed. */
export async function mustRun(argv, options) {
  const { status, stdout, stderr } = await runSlow(argv, options);
  if (status === 0) return stdout;
  throw new Error(`${argv.join(' ')} ended with ${status}: ${(stdout + stderr).slice(-1500)}`);
}
