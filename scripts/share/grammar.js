// The two commands' grammars as plain data, read from the commands themselves.
//
// A command is { name, usage, description, options, operands, commands, epilogue }. An option is
// { term, flags, description, value? }, and an operand { term, description, variadic, value }.
// A value is { kind, choices }, where kind says what completes it.
import { execFileSync } from 'node:child_process';
import { createProgram } from '../../dist/cli/program.js';
import { INSTALLATION } from '../../dist/installation.js';

const KINDS = [
  [/pid/i, 'pid'],
  [/dir/i, 'directory'],
  [/^command/i, 'command'],
  [/file|path|image|snapshot|^(first|second|before|after|old|new)$/i, 'file'],
];

function valueOf(placeholder, choices) {
  if (placeholder.includes('|')) choices ??= placeholder.split('|');
  if (choices) return { kind: 'choice', choices };
  return { kind: KINDS.find(([pattern]) => pattern.test(placeholder))?.[1] ?? 'text', choices: [] };
}

/** Commander's `<pid> [name...]` as manuals write it: `PID [NAME...]`. */
const capitalize = (usage) =>
  usage
    .replace('[options]', '[option...]')
    .replace(/<(.*?)>/g, (_, name) => name.toUpperCase())
    .replace(/\[.*?\]/g, (text) => text.toUpperCase());

/** What `addHelpText` prints after the options. Commander has no getter for it. */
function epilogueOf(command) {
  let text = '';
  command.emit('afterHelp', { command, write: (more) => (text += more) });
  return text.trim();
}

function fromCommander(command) {
  const help = command.createHelp();
  const option = (item) => {
    const placeholder = /[<[](.*)[>\]]/.exec(item.flags)?.[1];
    return {
      term: capitalize(item.flags),
      flags: [item.short, item.long].filter(Boolean),
      description: help.optionDescription(item),
      value: placeholder && valueOf(placeholder, item.argChoices),
    };
  };
  const operand = (item) => ({
    term: item.name().toUpperCase(),
    description: help.argumentDescription(item),
    variadic: item.variadic,
    value: valueOf(item.name(), item.argChoices),
  });
  return {
    name: command.name(),
    usage: capitalize(command.usage()),
    description: command.description(),
    options: help.visibleOptions(command).map(option),
    operands: command.registeredArguments.map(operand),
    commands: help
      .visibleCommands(command)
      .filter((child) => command.commands.includes(child))
      .map(fromCommander),
    epilogue: epilogueOf(command),
  };
}

const oneLine = (text) => text.trim().replace(/\s+/g, ' ');

function parseOption(entry) {
  const parts = /^ {2}((-[\w-]+(?:, -[\w-]+)*)(?: (\S+))?)(?: {2}|\n)(.+)/s.exec(entry);
  if (!parts) throw new Error(`cannot read this option in execu --help:\n${entry}`);
  const [, term, flags, placeholder, description] = parts;
  const value = placeholder && valueOf(placeholder);
  return { term, flags: flags.split(', '), description: oneLine(description), value };
}

function fromHelp(text) {
  const parts = /^Usage: (\S+) (.*?)\n\n(.*?)\n\nOptions:\n(.*?)\n\n(.*)$/s.exec(text);
  if (!parts) throw new Error('execu --help lacks its usage, description, options or epilogue');
  const [, name, usage, description, options, epilogue] = parts;
  const operands = usage.split(' ').slice(1);
  return {
    name,
    usage,
    description: oneLine(description),
    options: options.split(/\n(?= {2}-)/).map(parseOption),
    operands: operands.map((term) => ({
      term: term.replace(/\W/g, ''),
      description: '',
      variadic: term.includes('...'),
      value: valueOf('file'),
    })),
    commands: [],
    epilogue: epilogue.trim(),
  };
}

const program = createProgram();

export const VERSION = program.version();
export const FORKU = fromCommander(program);
export const EXECU = fromHelp(execFileSync(INSTALLATION.execu, ['--help'], { encoding: 'utf8' }));
