// What the commands of images.ts do.
import { createReadStream, fstatSync } from 'node:fs';
import { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { isatty } from 'node:tty';
import { Cleanup } from '../cleanup.js';
import { ForkuError } from '../errors.js';
import { openSnapshot } from '../examine/source.js';
import { C, SYS } from '../generated/abi.js';
import { writeAtomically } from '../image/atomic.js';
import { writeImage } from '../image/write.js';
import { Fd, makePipe } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { connect } from '../rpc/discovery.js';
import { printJson } from './output.js';
import { ProgressLine } from './progress.js';
import type { Common } from './snapshots.js';

const [STDIN, STDOUT] = [0, 1];
const POLL_MILLIS = 100;

export async function exportImage(
  path: string,
  file: string,
  flags: Common & { bundle?: boolean },
) {
  if (file === '-' && isatty(STDOUT))
    throw new ForkuError('BAD_REQUEST', 'an image is not for a terminal');
  using source = await openSnapshot(path, { mount: flags.mount, purpose: 'run' });
  using line = new ProgressLine('exporting');
  const options = { ref: source.ref, bundle: flags.bundle ?? false, progress: line.report };
  const write = (fd: number): void => writeImage(source.view, fd, options);
  try {
    if (file === '-') write(STDOUT);
    else writeAtomically(file, write);
  } catch (error) {
    throw ForkuError.from(error).within(`cannot export ${path} to ${file}`);
  }
}

/** The descriptor for the monitor to read. A file tells how far it has got; a pipe goes through us. */
function watchProgress(fd: number, cleanup: Cleanup): number {
  if (!process.stderr.isTTY) return fd;
  const line = cleanup.use(new ProgressLine('importing'));
  const stat = fstatSync(fd, { bigint: true });
  if (stat.isFile()) {
    const position = (): bigint => BigInt(trySyscall(SYS.lseek, fd, 0, C.SEEK_CUR));
    const timer = setInterval(() => line.report(position(), stat.size), POLL_MILLIS);
    cleanup.defer(() => clearInterval(timer));
    return fd;
  }
  const [reader, writer] = makePipe();
  const input = createReadStream('', { fd, autoClose: false });
  input.on('data', () => line.report(BigInt(input.bytesRead), 0n));
  // If this fails, the monitor finds the image cut short, or has said why it stopped reading.
  pipeline(input, new Socket({ fd: writer.release(), readable: false })).catch(() => undefined);
  return cleanup.use(reader).number;
}

export async function importImage(
  file: string,
  name: string | undefined,
  flags: Common,
): Promise<void> {
  if (file === '-' && isatty(STDIN))
    throw new ForkuError('BAD_REQUEST', 'an image cannot come from a terminal');
  using cleanup = new Cleanup();
  const fd = file === '-' ? STDIN : cleanup.use(Fd.open(file, C.O_RDONLY)).number;
  const connection = cleanup.use(connect(flags.mount));
  const attached = watchProgress(fd, cleanup);
  const { captured } = await connection.call({ import: { name } }, 'captured', { attached });
  cleanup[Symbol.dispose]();
  if (flags.json) printJson(captured);
  else process.stdout.write(`${captured.path}\n`);
}
