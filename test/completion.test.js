// The generated completions, by pressing Tab in real shells.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Monitor, ROOT, needsCommand, openTerminal } from './support/index.js';

const SHELLS = {
  bash: {
    argv: ['bash', '--norc', '-i'],
    load: 'for file in "$SHARE"/bash-completion/completions/*; do . "$file"; done',
  },
  zsh: {
    argv: ['zsh', '-f', '-i'],
    load: 'bindkey -e; fpath=("$SHARE/zsh/site-functions" $fpath); autoload compinit; compinit -uD',
  },
};

// What is typed before Tab, and the line that results.
const CASES = [
  ['forku snap', 'forku snapshot'],
  ['forku --mount sn moni', 'forku --mount sn monitor'],
  ['forku monitor --dae', 'forku monitor --daemon'],
  ['forku list --dae', 'forku list --dae'],
  ['forku snapshot --drop-fd 3 --leave', 'forku snapshot --drop-fd 3 --leave-stopped'],
  ['forku snapshot 1 sn/7/w', 'forku snapshot 1 sn/7/w'],
  ['forku list --mount s', 'forku list --mount sn'],
  ['forku rm sn/7/warm sn/7/w', 'forku rm sn/7/warm sn/7/warm'],
  ['forku rm sn/7/two', 'forku rm sn/7/two words'],
  ['execu --as', 'execu --as-captured'],
  ['execu --memory sh', 'execu --memory share'],
  ['execu --memory=c', 'execu --memory=copy'],
  ['execu --memory=copy sn/7/w', 'execu --memory=copy sn/7/warm'],
  ['execu sn/7/warm --as', 'execu sn/7/warm --as'],
];

const CTRL_A = '\x01';

for (const [shell, { argv, load }] of Object.entries(SHELLS)) {
  t.test(shell, needsCommand(shell), async (t) => {
    const place = new Monitor(t);
    mkdirSync(place.path(7));
    for (const file of ['7/warm', '7/two words', '../some file'])
      writeFileSync(place.path(file), '');
    const env = { SHARE: join(ROOT, 'share'), INPUTRC: '/dev/null' };
    const terminal = await openTerminal(t, place, argv, { env });
    const enter = async (keys) => {
      terminal.type(`${keys}\n`);
      const [, line] = await terminal.match(/LINE<(.*)>/);
      await terminal.match(/prompt> /);
      return line.replace(/\/$/, '');
    };
    await terminal.match(/prompt> /);
    await enter(`${load}; show() { printf '%s<%s>\\n' LINE "$*"; }; show`);
    for (const [typed, wanted] of CASES) {
      t.equal(await enter(`${typed}\t${CTRL_A}show `), wanted, typed);
    }
  });
}
