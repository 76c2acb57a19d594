// A machine that lacks something is told which Debian package has it.
import { realpathSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT, needsRoot, run, tempDir } from './support/index.js';

const CHECK = join(ROOT, 'scripts/check-prerequisites.sh');
const PACKAGES = { cc: 'gcc', 'g++': 'g++', objcopy: 'binutils', make: 'make', python3: 'python3' };

function checkWithout(t, ...missing) {
  const PATH = tempDir(t);
  for (const command of [...Object.keys(PACKAGES), 'node']) {
    if (!missing.includes(command)) symlinkSync('/bin/true', join(PATH, command));
  }
  return run(t, [CHECK], { env: { PATH } });
}

function asksFor(t, { status, stderr }, packages) {
  t.equal(status, 1);
  t.equal(stderr.split('\n').at(-2), `forku: on Debian, run: apt-get install ${packages}`);
}

t.test('nothing is missing', async (t) => t.has(await checkWithout(t), { status: 0, stderr: '' }));

for (const [command, name] of Object.entries(PACKAGES)) {
  t.test(`no ${command}`, async (t) => asksFor(t, await checkWithout(t, command), name));
}

t.test('several are named at once', async (t) => {
  asksFor(t, await checkWithout(t, 'make', 'python3'), 'make python3');
});

t.test('no Node', async (t) => {
  t.match(await checkWithout(t, 'node'), { status: 1, stderr: 'Node 20.15 or later is missing' });
});

t.test('no libfuse2', needsRoot('hiding a library'), async (t) => {
  const library = realpathSync('/lib/x86_64-linux-gnu/libfuse.so.2');
  const hide = 'mount --bind /dev/null "$0" && exec "$1"';
  asksFor(t, await run(t, ['unshare', '--mount', 'sh', '-c', hide, library, CHECK]), 'libfuse2');
});
