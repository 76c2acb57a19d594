// Node makes its stdio objects for the kind of file that each descriptor is. A copy's may differ.
import { createReadStream, fstatSync } from 'node:fs';
import { Socket } from 'node:net';
import { Writable, type Readable } from 'node:stream';
import { isatty, ReadStream, WriteStream } from 'node:tty';
import { attempt } from '../errors.js';
import { writeAll } from '../image/stream.js';

type Kind = 'terminal' | 'pipe' | 'file';

const NAMES = ['stdin', 'stdout', 'stderr'] as const;

export function stdioKinds(): Kind[] {
  return NAMES.map((_, fd) => {
    const stat = attempt(() => fstatSync(fd));
    return isatty(fd) ? 'terminal' : stat?.isFIFO() || stat?.isSocket() ? 'pipe' : 'file';
  });
}

function newInput(kind: Kind): Readable {
  if (kind === 'terminal') return new ReadStream(0);
  return kind === 'pipe'
    ? new Socket({ fd: 0, writable: false })
    : createReadStream('', { fd: 0, autoClose: false });
}

/** Like Node's own, it writes at once, so that nothing is lost at process.exit. */
function newOutput(fd: number, kind: Kind): Writable {
  if (kind === 'terminal') return new WriteStream(fd);
  const write = (bytes: Buffer, _encoding: string, done: (error?: Error) => void): void => {
    try {
      writeAll(fd, bytes);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
  return new Writable({ write });
}

export function refreshStdio(before: readonly Kind[]): void {
  stdioKinds().forEach((kind, fd) => {
    const name = NAMES[fd];
    // stdin may have been read to its end, or hold the original's input.
    if (!name || (fd > 0 && kind === before[fd] && kind !== 'terminal')) return;
    let stream: Readable | Writable | undefined;
    const get = () =>
      (stream ??= Object.assign(fd === 0 ? newInput(kind) : newOutput(fd, kind), { fd }));
    Object.defineProperty(process, name, { get, configurable: true, enumerable: true });
    if (fd > 0) Object.assign(console, { [`_${name}`]: get() });
  });
}
