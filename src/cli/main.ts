import { CommanderError } from 'commander';
import { ForkuError } from '../errors.js';
import { say } from './output.js';
import { createProgram } from './program.js';

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

// As in `forku list | head`.
process.stdout.on('error', () => process.exit(EXIT_FAILED));

try {
  await createProgram().parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : EXIT_USAGE);
  say(ForkuError.from(error).message);
  process.exit(EXIT_FAILED);
}
