// The commands that look into a snapshot.
import type { Command } from 'commander';
import { ForkuError } from '../errors.js';
import { writeCore } from '../examine/core.js';
import { difference } from '../examine/diff.js';
import { reportOf } from '../examine/report.js';
import { openSnapshot } from '../examine/source.js';
import { writeAtomically } from '../image/atomic.js';
import { printJson, say } from './output.js';
import { ProgressLine } from './progress.js';
import type { Common } from './snapshots.js';
import { formatDifference, formatReport } from './tables.js';

const SNAPSHOT = 'a path in the tree, or an image';

async function inspect(path: string, { mount, json }: Common): Promise<void> {
  using source = await openSnapshot(path, { mount, purpose: 'describe' });
  const report = reportOf(source.view.state);
  if (json) printJson(report);
  else process.stdout.write(formatReport(report));
}

async function diff(first: string, second: string, { mount, json }: Common): Promise<void> {
  using a = await openSnapshot(first, { mount, purpose: 'examine' });
  using b = await openSnapshot(second, { mount, purpose: 'examine' });
  const found = difference(a.view, b.view);
  if (json) return printJson(found);
  const text = formatDifference(found);
  if (text) process.stdout.write(text);
  else say('no differences');
}

async function core(path: string, file: string, { mount }: Common): Promise<void> {
  if (file === '-')
    throw new ForkuError('BAD_REQUEST', 'a core file is sparse, and cannot be streamed');
  using source = await openSnapshot(path, { mount, purpose: 'examine' });
  using progress = new ProgressLine('writing');
  try {
    writeAtomically(file, (fd) => writeCore(source.view, fd, progress.report));
  } catch (error) {
    throw ForkuError.from(error).within(`cannot write ${file}`);
  }
}

export function addExamineCommands(program: Command): void {
  program
    .command('inspect')
    .description('show threads, mappings, descriptors, signals and timers')
    .argument('<snapshot>', SNAPSHOT)
    .option('--json', 'print JSON')
    .action((path: string, _flags, command: Command) => inspect(path, command.optsWithGlobals()));
  program
    .command('diff')
    .description('show which mappings, pages, descriptors and threads changed')
    .argument('<before>', SNAPSHOT)
    .argument('<after>', SNAPSHOT)
    .option('--json', 'print JSON')
    .action((a: string, b: string, _flags, command: Command) =>
      diff(a, b, command.optsWithGlobals()),
    );
  program
    .command('core')
    .description('write an ELF core file, for gdb')
    .argument('<snapshot>', SNAPSHOT)
    .argument('<file>', 'the core file to write')
    .action((path: string, file: string, _flags, command: Command) =>
      core(path, file, command.optsWithGlobals()),
    );
}
