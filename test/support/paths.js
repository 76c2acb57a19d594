// Where the product and the test programs are, and scratch directories for tests.
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const FORKU = join(ROOT, 'bin/forku');
export const EXECU = join(ROOT, 'bin/execu');
export const FORKU_SH = join(ROOT, 'forku.sh');
export const EXECU_SH = join(ROOT, 'execu.sh');

/** The system's interpreter, which sees the distribution's packages. */
export const PYTHON = '/usr/bin/python3';

/** The path of a file in test/programs. */
export const source = (file) => join(ROOT, 'test/programs', file);

/** A private directory, removed when `t` ends. Its name is short enough to hold sockets. */
export function tempDir(t) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'fk-')));
  t.teardown(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}
