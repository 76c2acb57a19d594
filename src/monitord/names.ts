// What a snapshot may be called.
import { ForkuError } from '../errors.js';
import { printable } from '../linux/names.js';

export const MAX_NAME_BYTES = 255;
/** libfuse renames an open file to this when it is unlinked. */
export const HIDDEN_PREFIX = '.fuse_hidden';

export function checkName(name: string): void {
  const refuse = (reason: string): never => {
    throw new ForkuError('BAD_REQUEST', `the name "${printable(name)}" ${reason}`);
  };
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new ForkuError('NAME_TOO_LONG', `the name is too long: over ${MAX_NAME_BYTES} bytes`);
  }
  if (name === '') refuse('is empty');
  if (name.includes('/')) refuse('holds a /');
  if (name === '.' || name === '..' || name.startsWith(HIDDEN_PREFIX) || name.startsWith('.forku-'))
    refuse('is reserved');
  if (printable(name) !== name) refuse('holds a control character');
  if (name.includes('\ufffd')) refuse('is not UTF-8');
}

/** A process id in decimal, or undefined. */
export function parsePid(text: string): number | undefined {
  const pid = /^\d{1,10}$/.test(text) ? Number(text) : 0;
  return pid > 0 && pid < 2 ** 31 ? pid : undefined;
}
