import { Command, InvalidArgumentError } from 'commander';
import { OPTIONAL_CONTENDERS } from './bench.js';
import { SECTIONS } from './sections/index.js';
import { select } from './selection.js';

export interface Options {
  only?: string[];
  without?: string[];
  runs?: number;
  chart?: string;
}

const WRONG_USAGE = 2;

function listOf(isKnown: (name: string) => boolean) {
  return (value: string, earlier: string[] = []): string[] => {
    const names = value.split(',');
    const unknown = names.find((name) => !isKnown(name));
    if (unknown !== undefined) throw new InvalidArgumentError(`No '${unknown}'; see --help.`);
    return [...earlier, ...names];
  };
}

function positiveInteger(value: string): number {
  if (!/^[1-9]\d*$/.test(value)) throw new InvalidArgumentError('Expected a positive integer.');
  return Number(value);
}

function helpFooter(): string {
  const sections = SECTIONS.map(
    ({ name, cases }) => `  ${name.padEnd(13)}${cases.map((item) => item.name).join(', ')}`,
  );
  const criu = 'Set CRIU to the path of a CRIU 4.x binary, and run as root, to measure CRIU too.';
  return ['', 'Sections and their cases:', ...sections, '', criu].join('\n');
}

export function parseOptions(): Options {
  return new Command('bench')
    .description('Measures forku beside a cold start, fork() and CRIU.')
    .option(
      '--only <names>',
      'comma-separated SECTION, CASE or SECTION/CASE',
      listOf((name) => select(SECTIONS, [name]).length > 0),
    )
    .option(
      '--without <contenders>',
      `comma-separated, of: ${OPTIONAL_CONTENDERS.join(', ')}`,
      listOf((name) => OPTIONAL_CONTENDERS.some((known) => known === name)),
    )
    .option('--runs <count>', 'samples for each figure (default: 3 to 100)', positiveInteger)
    .option('--chart <file>', 'draw the restore section as an SVG')
    .addHelpText('after', helpFooter())
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : WRONG_USAGE))
    .parse()
    .opts<Options>();
}
