// The commands that look into a snapshot.
import type { Command } from 'commander';

const SNAPSHOT = 'a path in the tree, or an image';

/** Loaded on demand, to keep the other commands quick to start. */
const actions = () => import('./examine-actions.js');

export function addExamineCommands(program: Command): void {
  program
    .command('inspect')
    .description('show threads, mappings, descriptors, signals and timers')
    .argument('<snapshot>', SNAPSHOT)
    .option('--json', 'print JSON')
    .action(async (path: string, _flags, command: Command) =>
      (await actions()).inspect(path, command.optsWithGlobals()),
    );
  program
    .command('diff')
    .description('show which mappings, pages, descriptors and threads changed')
    .argument('<before>', SNAPSHOT)
    .argument('<after>', SNAPSHOT)
    .option('--json', 'print JSON')
    .action(async (a: string, b: string, _flags, command: Command) =>
      (await actions()).diff(a, b, command.optsWithGlobals()),
    );
  program
    .command('core')
    .description('write an ELF core file, for gdb')
    .argument('<snapshot>', SNAPSHOT)
    .argument('<file>', 'the core file to write')
    .action(async (path: string, file: string, _flags, command: Command) =>
      (await actions()).core(path, file, command.optsWithGlobals()),
    );
}
