import type { Command } from 'commander';
import type { RunOptions } from '../run/supervisor.js';
import { countArgument, durationArgument } from './arguments.js';
import { say } from './output.js';

const KEPT_IMAGES = 3;

const EPILOGUE = `
Hooks run in sh, with FORKU_PID, FORKU_IMAGE, FORKU_STORE and FORKU_REASON (interval,
sigterm or restore). The exit status is the job's, or 143 once it is saved on SIGTERM.`;

export function addRunCommand(program: Command): void {
  program
    .command('run')
    .description('run a long job, save it on SIGTERM, and carry on from there at the next start')
    .usage('--store <dir> [options] -- <command...>')
    .argument('<command...>', 'the job: one process, with any number of threads')
    .requiredOption('--store <dir>', "where the job's images are kept")
    .option('--every <duration>', 'also save at this interval, such as 5m', durationArgument)
    .option('--keep <count>', 'how many images to keep', countArgument, KEPT_IMAGES)
    .option('--pre-capture <command>', 'run before each save; a failure cancels that save')
    .option('--post-restore <command>', 'run once the job has been resumed')
    .addHelpText('after', EPILOGUE)
    .action(async (command: string[], options: RunOptions) => {
      const { Supervisor } = await import('../run/supervisor.js');
      process.exit(await new Supervisor(command, options, say).run());
    });
}
