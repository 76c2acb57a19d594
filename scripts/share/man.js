// A command's grammar as a manual page.

const escape = (text) =>
  text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll("'", '\\(aq')
    .replace(/^\./gm, '\\&.');

/** Literal words in bold, and placeholders in italics. */
const syntax = (text) =>
  text.replace(/([A-Z][A-Z_]+|\bN\b)|[\w-]+/g, (word, placeholder) =>
    placeholder ? `\\fI${word}\\fR` : `\\fB${escape(word)}\\fR`,
  );

const sentence = (text) =>
  escape(text.replace(/^./, (first) => first.toUpperCase()).replace(/\.?$/, '.'));

const entries = (items) =>
  items
    .filter(({ description }) => description)
    .flatMap(({ term, description }) => ['.TP', syntax(term), sentence(description)]);

/** Prose is filled. A paragraph with indented lines is an example or a table, and stays as it is. */
const paragraphs = (text) =>
  text
    .split('\n\n')
    .filter(Boolean)
    .flatMap((part) =>
      /^ /m.test(part) ? ['.PP', '.nf', escape(part), '.fi'] : ['.PP', escape(part)],
    );

const subsection = (parent) => (command) => [
  `.SS ${escape(command.name)}`,
  syntax(`${parent.name} ${command.name} ${command.usage}`),
  '.PP',
  sentence(command.description),
  ...entries(command.operands),
  ...entries(command.options.filter(({ flags }) => !flags.includes('--help'))),
  ...paragraphs(command.epilogue),
];

const section = (title, lines) => (lines.length > 0 ? [`.SH ${title}`, ...lines] : []);

export function manPage(command, { version, summary, seeAlso }) {
  return [
    `.TH ${command.name.toUpperCase()} 1 "" "forku ${version}" "User Commands"`,
    '.nh',
    '.ad l',
    ...section('NAME', [`${command.name} \\- ${summary}`]),
    ...section('SYNOPSIS', [syntax(`${command.name} ${command.usage}`)]),
    ...section('DESCRIPTION', [escape(command.description)]),
    ...section('OPTIONS', entries(command.options)),
    ...section('COMMANDS', command.commands.flatMap(subsection(command))),
    ...section('NOTES', paragraphs(command.epilogue).slice(1)),
    ...section('"SEE ALSO"', [`.BR ${seeAlso} (1)`]),
    '',
  ].join('\n');
}
