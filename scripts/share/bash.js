// A command's grammar as completion for bash: tables for the functions in complete.bash.
import { readFileSync } from 'node:fs';

const FUNCTIONS = readFileSync(new URL('complete.bash', import.meta.url), 'utf8');

const kindOf = ({ kind, choices }) => (kind === 'choice' ? `'choice:${choices.join(' ')}'` : kind);

function branch(pattern, { options, operands, commands }) {
  const kinds = (variadic) =>
    operands.filter((item) => item.variadic === variadic).map(({ value }) => kindOf(value));
  const values = options.flatMap(({ flags, value }) =>
    value ? flags.map((flag) => `[${flag}]=${kindOf(value)}`) : [],
  );
  // The top level has offered --help already.
  const flags = options
    .flatMap((option) => option.flags)
    .filter((flag) => flag.startsWith('--') && (pattern === "''" || flag !== '--help'));
  return `  ${pattern})
    commands='${commands.map(({ name }) => name).join(' ')}'
    operands=(${kinds(false).join(' ')}) rest=${kinds(true).join('')}
    flags+=' ${flags.join(' ')}'
    values+=(${values.join(' ')})
    ;;`;
}

export function bashCompletion(program) {
  return `${FUNCTIONS.replaceAll('PROGRAM', program.name)}
_${program.name}_grammar() {
  case $1 in
${branch("''", program)}
${program.commands.map((command) => `${branch(command.name, command)}\n`).join('')}  *) commands= ;;
  esac
}
`;
}
