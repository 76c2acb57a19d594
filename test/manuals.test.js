// man renders the generated pages, and they leave out nothing that --help has.
import { join } from 'node:path';
import t from 'tap';
import { createProgram } from '../dist/cli/program.js';
import { EXECU, ROOT, needsCommand, run } from './support/index.js';

const oneLine = (text) => text.replace(/\s+/g, ' ').toLowerCase();

async function render(t, name) {
  const env = { PATH: process.env.PATH, MANPATH: join(ROOT, 'share/man'), LC_ALL: 'C.UTF-8' };
  const { status, stdout, stderr } = await run(t, ['man', '--warnings=w', '1', name], { env });
  t.strictSame({ status, stderr }, { status: 0, stderr: '' }, 'renders without a warning');
  t.match(stdout, new RegExp(`^NAME\\n +${name} - \\w`, 'm'));
  return oneLine(stdout);
}

const lacking = (page, phrases) => phrases.filter((phrase) => !page.includes(oneLine(phrase)));

t.test('forku(1)', needsCommand('man'), async (t) => {
  const program = createProgram();
  const help = program.createHelp();
  const phrases = help
    .visibleCommands(program)
    .filter((command) => command.name() !== 'help')
    .flatMap((command) => [
      `forku ${command.name()} `,
      command.description(),
      ...command.options
        .filter(({ hidden }) => !hidden)
        .flatMap((option) => [option.long, option.description]),
    ]);
  t.strictSame(
    lacking(await render(t, 'forku'), [
      ...phrases,
      'snapshot [option...] PID NAME',
      '$FORKU_MOUNT',
    ]),
    [],
  );
});

t.test('execu(1)', needsCommand('man'), async (t) => {
  const { stdout } = await run(t, [EXECU, '--help']);
  const phrases = stdout.replace(/^(Usage|Options):/gm, '').split(/\n| {2,}/);
  t.strictSame(lacking(await render(t, 'execu'), phrases), []);
});
