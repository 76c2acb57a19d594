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

const MILLIS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, min: 60e3, h: 3600e3, d: 86400e3 };
const DURATION_PART = /(\d+(?:\.\d+)?)\s*(ms|min|[smhd])\s*/gy;
/** The longest that a timer can wait. */
const MAX_MILLIS = 2 ** 31 - 1;

/** Such as 500ms, 90s, 5m or 1h30m, in milliseconds. A bare number is seconds. */
export function durationArgument(text: string): number {
  const plain = text
    .trim()
    .toLowerCase()
    .replace(/^[\d.]+$/, '$&s');
  const parts = [...plain.matchAll(DURATION_PART)];
  const millis = parts.reduce(
    (sum, [, number, unit = '']) => sum + Number(number) * (MILLIS[unit] ?? 0),
    0,
  );
  if (parts.map(([part]) => part).join('') === plain && millis >= 1 && millis <= MAX_MILLIS)
    return millis;
  throw new InvalidArgumentError('Expected a duration of up to 24 days, such as 30s, 5m or 1h30m.');
}

export function countArgument(text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError('Expected a number from 1 up.');
}
