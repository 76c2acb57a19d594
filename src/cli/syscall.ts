// forku syscall: one system call inside a live process.
import { InvalidArgumentError, type Command } from 'commander';
import type { SyscallArgument } from '../client/scope.js';
import { C } from '../generated/abi.js';
import { printable } from '../linux/names.js';
import { durationArgument, pidArgument } from './arguments.js';
import { printJson } from './output.js';

const EPILOGUE = `
Each argument is one of:
  42  -1  0x1f  0644     a number
  O_WRONLY|O_CREAT       constants and numbers, joined by |
  buf:64                 a buffer of zeros, which is printed after the call
  hex:0100               these bytes, which are printed after the call
  str:42                 the string after the colon
  anything else          a string

Example, which points a program's stdout at a new file:
  fd=$(forku syscall 3145 open /tmp/new.log 'O_WRONLY|O_CREAT|O_APPEND' 0644)
  forku syscall 3145 dup2 "$fd" 1
  forku syscall 3145 close "$fd"`;

const MAX_BUFFER = 1 << 23;

function numberIn(text: string): bigint | undefined {
  if (Object.hasOwn(C, text)) return BigInt(C[text as keyof typeof C]);
  const [, sign, digits] = /^(-?)(0x[\da-f]+|0o?[0-7]*|[1-9]\d*)$/i.exec(text) ?? [];
  if (digits === undefined || /^0o$/i.test(digits)) return undefined;
  const value = BigInt(digits.replace(/^0(?=\d)/, '0o'));
  if (value >= 1n << 64n) throw new InvalidArgumentError('A number has at most 64 bits.');
  return sign ? -value : value;
}

function parseArgument(text: string): SyscallArgument {
  const [, prefix, rest = ''] = /^(buf|hex|str):(.*)$/s.exec(text) ?? [];
  if (prefix === 'str') return rest;
  if (prefix === 'hex' && /^([\da-f]{2})+$/i.test(rest)) return Buffer.from(rest, 'hex');
  if (prefix === 'buf' && /^\d+$/.test(rest) && Number(rest) <= MAX_BUFFER)
    return Buffer.alloc(Number(rest));
  if (prefix) throw new InvalidArgumentError('Expected buf:SIZE, of up to 8 MiB, or hex:BYTES.');
  const parts = text.split('|').map((part) => numberIn(part.trim()));
  if (parts.every((part) => part !== undefined)) return parts.reduce((all, part) => all | part);
  // A misspelt flag must not turn into a pointer.
  if (/^\s*[A-Z]+_[A-Z_\d]+\s*(\|.*)?$/.test(text) || /^-?\d+$/.test(text)) {
    throw new InvalidArgumentError(
      `Unknown constant or bad number; for a string, write str:${text}.`,
    );
  }
  return text;
}

async function run(
  pid: number,
  name: string,
  args: SyscallArgument[],
  flags: { json?: boolean; timeout?: number },
) {
  const { withProcess } = await import('../client/scope.js');
  const call = /^\d+$/.test(name) ? Number(name) : name;
  const result = withProcess(pid, (scope) => scope.call(call, ...args), flags);
  const buffers = args
    .filter((argument): argument is Buffer => argument instanceof Buffer)
    .map((bytes) => {
      const used = bytes.subarray(0, bytes.findLastIndex(Boolean) + 1);
      return { hex: bytes.toString('hex'), text: printable(used) };
    });
  if (flags.json) printJson({ result, buffers });
  else process.stdout.write([result, ...buffers.map(({ text }) => text), ''].join('\n'));
}

export function addSyscallCommand(program: Command): void {
  program
    .command('syscall')
    .description('make one system call inside a running process, and print the result')
    .argument('<pid>', 'the process', pidArgument)
    .argument('<name>', 'the call, by name or number')
    .argument(
      '[arg...]',
      'its arguments',
      (text, earlier: SyscallArgument[]) => [...earlier, parseArgument(text)],
      [],
    )
    .option(
      '--timeout <duration>',
      'interrupt a call that blocks for longer (default: 10s)',
      durationArgument,
    )
    .option('--json', 'print JSON')
    .addHelpText('after', EPILOGUE)
    .action(run);
}
