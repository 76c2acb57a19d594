// Splits what is written to the tree into requests, however an editor or a shell has spelt them.
import { TextDecoder } from 'node:util';
import { ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import { printable } from '../linux/names.js';
import { parsePid } from './names.js';

export const MAX_LINE_BYTES = 1024;
/** A write this large may be a full buffer, cut in the middle of a line. */
const BUFFER_SIZE = 4096;

function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : 'utf-8';
}

/** The words of each line written to one open file. */
export class LineReader {
  private decoder: TextDecoder | undefined;
  private rest = '';
  /** The next write starts in the middle of a line that has been refused. */
  private skipping = false;

  /** A request has `words` words. */
  constructor(private readonly words: number) {}

  /** A last line that looks whole counts without its newline: only a write can report its errno. */
  write(bytes: Uint8Array): string[][] {
    this.decoder ??= new TextDecoder(encodingOf(bytes));
    const lines = (this.rest + this.decoder.decode(bytes, { stream: true })).split(/[\r\n]/);
    const mayBeCut = bytes.length >= BUFFER_SIZE;
    if (this.skipping) lines.shift();
    this.skipping &&= lines.length === 0 && mayBeCut;
    const last = lines.pop() ?? '';
    const whole = !mayBeCut && split(last).length >= this.words;
    this.rest = '';
    if ([...lines, last].some((line) => Buffer.byteLength(line) > MAX_LINE_BYTES)) {
      this.skipping = mayBeCut && last !== '';
      throw new ForkuError('NAME_TOO_LONG', `a line is too long: over ${MAX_LINE_BYTES} bytes`);
    }
    if (whole) lines.push(last);
    else this.rest = last;
    return lines.map(split).filter((words) => words.length > 0);
  }

  end(): string[][] {
    const words = split(this.rest);
    this.rest = '';
    return words.length > 0 ? [words] : [];
  }
}

/** JavaScript's white space includes the byte order mark and the no-break space. */
function split(line: string): string[] {
  return line.split(/\s+/).filter(Boolean);
}

function pidIn(words: readonly string[], form: string, count: number): number {
  const pid = parsePid(words[0] ?? '');
  if (pid !== undefined && words.length === count) return pid;
  const line = printable(words.join(' '));
  if (words.length === count && /^0*[1-9]\d*$/.test(words[0] ?? '')) {
    throw new ForkuError('NO_PROCESS', `"${line}": no such process`);
  }
  throw new ForkuError('BAD_REQUEST', `"${line}" is not of the form ${form}`, C.EINVAL);
}

export function parseControlLine(words: readonly string[]): { pid: number; name: string } {
  return { pid: pidIn(words, 'PID NAME', 2), name: words[1] ?? '' };
}

export function parseFosterLine(words: readonly string[]): number {
  return pidIn(words, 'FOSTER_PID', 1);
}
