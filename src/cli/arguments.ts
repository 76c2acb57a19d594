// Parsers for what users type on the command line.
import { InvalidArgumentError } from 'commander';
import { parsePid } from '../monitord/names.js';

export function pidArgument(text: string): number {
  const pid = parsePid(text.trim());
  if (pid === undefined) throw new InvalidArgumentError('Expected a process id.');
  return pid;
}

export function descriptorList(text: string, earlier: number[] = []): number[] {
  if (!/^\d{1,9}$/.test(text.trim()))
    throw new InvalidArgumentError('Expected a descriptor number.');
  return [...earlier, Number(text)];
}

/** Such as 4096, 512M, 1.5GiB or "2 gb". Every unit is a power of 1024. */
export function sizeArgument(text: string): bigint {
  const [, number, unit = ''] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i.exec(text.trim()) ?? [];
  const bytes = Math.floor(
    Number(number) * 1024 ** (unit ? 'kmgt'.indexOf(unit.toLowerCase()) + 1 : 0),
  );
  if (!(bytes > 0 && bytes < 2 ** 62))
    throw new InvalidArgumentError('Expected a size, such as 512M or 4G.');
  return BigInt(bytes);
}
