// The commands that turn a snapshot into a file, and back.
import type { Command } from 'commander';

/** Loaded on demand, to keep the other commands quick to start. */
const actions = () => import('./images-actions.js');

export function addImageCommands(program: Command): void {
  program
    .command('export')
    .description('write a snapshot as an image, which execu runs without a monitor')
    .argument('<snapshot>', 'a path in the tree, or an image')
    .argument('<file>', 'the image to write, or - for stdout')
    .option('--bundle', 'embed the mapped executables and libraries')
    .action(async (path: string, file: string, _flags, command: Command) =>
      (await actions()).exportImage(path, file, command.optsWithGlobals()),
    );
  program
    .command('import')
    .description('load an image into the monitor')
    .argument('<file>', 'the image to read, or - for stdin')
    .argument('[name]', 'what to call the snapshot (default: its old name)')
    .option('--json', 'print the snapshot as JSON, rather than its path')
    .action(async (file: string, name: string | undefined, _flags, command: Command) =>
      (await actions()).importImage(file, name, command.optsWithGlobals()),
    );
}
