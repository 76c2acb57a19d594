// The forku command's grammar.
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { INSTALLATION } from '../installation.js';
import { addExamineCommands } from './examine.js';
import { addImageCommands } from './images.js';
import { addMonitorCommands } from './monitor.js';
import { addRunCommand } from './run.js';
import { addSnapshotCommands } from './snapshots.js';
import { addSyscallCommand } from './syscall.js';

const EPILOGUE = `
Commands find the monitor through --mount, then $FORKU_MOUNT, then ./sn, then your
one running monitor. Exit status: 0 done, 1 failed, 2 wrong usage.

Example:
  forku monitor --daemon
  forku snapshot 3145 warm
  execu sn/3145/warm`;

export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(INSTALLATION.manifest, 'utf8')) as {
    version: string;
  };
  const program = new Command('forku')
    .description('fork() for a process that is already running. execu starts copies of it.')
    .version(version)
    .option('--mount <dir>', "the monitor's directory")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'forku:')) })
    .addHelpText('after', EPILOGUE)
    .exitOverride();
  addMonitorCommands(program);
  addSnapshotCommands(program);
  addExamineCommands(program);
  addImageCommands(program);
  addRunCommand(program);
  addSyscallCommand(program);
  return program;
}
