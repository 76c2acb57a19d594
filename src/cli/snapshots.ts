// The commands that make, list and remove snapshots.
import { Option, type Command } from 'commander';
import { ForkuError } from '../errors.js';
import { formatSize } from '../linux/names.js';
import { connect } from '../rpc/discovery.js';
import { reach } from '../rpc/reference.js';
import { descriptorList, pidArgument } from './arguments.js';
import { formatTable, printJson, say } from './output.js';

export interface Common {
  mount?: string;
  json?: boolean;
}

interface SnapshotFlags extends Common {
  track?: boolean;
  leaveStopped?: boolean;
  kill?: boolean;
  dropFd?: number[];
}

async function snapshot(pid: number, name: string, flags: SnapshotFlags): Promise<void> {
  using connection = connect(flags.mount);
  const fate = flags.kill ? 'KILL' : flags.leaveStopped ? 'LEAVE_STOPPED' : 'RESUME';
  const capture = { pid, name, fate, dropFds: flags.dropFd, track: flags.track } as const;
  const { captured, notice } = await connection.call({ capture }, 'captured');
  say(notice);
  if (flags.json) printJson(captured);
  else process.stdout.write(`${captured.path}\n`);
}

async function list(flags: Common): Promise<void> {
  using connection = connect(flags.mount);
  const { snapshots } = (await connection.call({ list: {} }, 'listing')).listing;
  if (flags.json) return printJson(snapshots);
  const rows = snapshots.map(({ path, storedBytes, capturedAt, command }) => {
    return [path, formatSize(storedBytes), capturedAt.replace(/\.\d+/, ''), command];
  });
  if (rows.length === 0) say('no snapshots');
  else process.stdout.write(formatTable([['SNAPSHOT', 'MEMORY', 'CAPTURED', 'COMMAND'], ...rows]));
}

async function remove(paths: string[], flags: Common): Promise<void> {
  for (const path of paths) {
    try {
      const { connection, ref } = reach(path, flags.mount);
      using _owner = connection;
      await connection.call({ remove: ref }, 'done');
    } catch (error) {
      say(ForkuError.from(error).within(`cannot remove ${path}`).message);
      process.exitCode = 1;
    }
  }
}

export function addSnapshotCommands(program: Command): void {
  program
    .command('snapshot')
    .description('capture a running process as DIR/PID/NAME')
    .argument('<pid>', 'the process to capture', pidArgument)
    .argument('<name>', 'what to call the snapshot')
    .option('--track', 'make later snapshots of this process store only the pages that changed')
    .addOption(
      new Option('--leave-stopped', 'leave the process stopped; SIGCONT resumes it').conflicts(
        'kill',
      ),
    )
    .option('--kill', 'kill the process once the snapshot is complete')
    .option('--drop-fd <n>', 'leave this descriptor out (repeatable)', descriptorList)
    .option('--json', 'print the snapshot as JSON, rather than its path')
    .action((pid: number, name: string, _flags, command: Command) =>
      snapshot(pid, name, command.optsWithGlobals()),
    );
  program
    .command('list')
    .description("list the monitor's snapshots")
    .option('--json', 'print JSON')
    .action((_flags, command: Command) => list(command.optsWithGlobals()));
  program
    .command('rm')
    .description('free snapshots; running copies are unaffected')
    .argument('<snapshot...>', 'paths in the tree')
    .action((paths: string[], _flags, command: Command) =>
      remove(paths, command.optsWithGlobals()),
    );
}
