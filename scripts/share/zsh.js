// A command's grammar as completion for zsh.

const ACTIONS = {
  pid: '_pids',
  directory: '_files -/',
  file: '_files',
  command: '_command_names -e',
  text: ' ',
};

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const escape = (text) => text.replace(/[[\]:\\]/g, '\\$&');
const actionOf = ({ kind, choices }) => ACTIONS[kind] ?? `(${choices.join(' ')})`;

// The help does not say which options repeat, so any with a value may.
const optionSpecs = ({ flags, description, value }) =>
  flags.map((flag) =>
    value
      ? `*${flag}=[${escape(description)}]:${value.kind}:${actionOf(value)}`
      : `${flag}[${escape(description)}]`,
  );

function operandSpec({ term, variadic, value }) {
  if (variadic && value.kind === 'command') return '*::command:_normal';
  return `${variadic ? '*' : ''}:${term.toLowerCase()}:${actionOf(value)}`;
}

const words = (list) => list.map(quote).join(' \\\n    ');

function branch(command, globals) {
  const specs = [...command.options, ...globals].flatMap(optionSpecs);
  return `${command.name})
  _arguments -S ${words([...new Set(specs), ...command.operands.map(operandSpec)])}
  ;;`;
}

function withCommands({ options, commands }) {
  const globals = options.filter(({ value }) => value);
  return `local context state state_descr line
local -A opt_args
local -a choices=(${words(commands.map(({ name, description }) => `${name}:${description}`))})

_arguments ${words([...options.flatMap(optionSpecs), ':command:->command', '*:: :->rest'])} && return
case $state in
command) _describe command choices; return ;;
rest) ;;
*) return 1 ;;
esac

case $words[1] in
${commands.map((command) => branch(command, globals)).join('\n')}
esac`;
}

const optionsFirst = ({ options, operands }) =>
  `_arguments -S -A '-*' ${words([...options.flatMap(optionSpecs), ...operands.map(operandSpec)])}`;

export function zshCompletion(program) {
  const body = program.commands.length > 0 ? withCommands(program) : optionsFirst(program);
  return `#compdef ${program.name}\n\n${body}\n`;
}
