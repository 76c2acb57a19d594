// Writes share/: the manual pages and shell completions, laid out as under /usr/share.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { bashCompletion } from './bash.js';
import { EXECU, FORKU, VERSION } from './grammar.js';
import { manPage } from './man.js';
import { zshCompletion } from './zsh.js';

const PAGES = [
  [FORKU, { summary: 'capture running processes as snapshots', seeAlso: 'execu' }],
  [EXECU, { summary: 'become a running copy of a snapshot', seeAlso: 'forku' }],
];

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

for (const [command, page] of PAGES) {
  write(`share/bash-completion/completions/${command.name}`, bashCompletion(command));
  write(`share/zsh/site-functions/_${command.name}`, zshCompletion(command));
  write(`share/man/man1/${command.name}.1`, manPage(command, { ...page, version: VERSION }));
}
