// Parses /proc/PID/maps and smaps.
import { C } from '../generated/abi.js';
import { readProc } from './procfs.js';

export interface Area {
  start: bigint;
  end: bigint;
  protection: number;
  shared: boolean;
  offset: bigint;
  /** The device and inode, as text: equal for mappings of one file. */
  device: string;
  inode: string;
  /** In latin1. A newline is spelt \012, as is the text "\012". */
  path: string;
  /** From smaps only: the VmFlags, whether any page is present or swapped, the protection key. */
  flags: string;
  populated: boolean;
  key: number;
}

export const DELETED = ' (deleted)';

const HEADING = /([0-9a-f]+)-([0-9a-f]+) (.)(.)(.)(.) ([0-9a-f]+) (\S+) (\d+) *([^\n]*)\n/y;

function parseHeading(text: string, position: number): Area | undefined {
  HEADING.lastIndex = position;
  const match = HEADING.exec(text);
  if (!match) return undefined;
  const [, start, end, read, write, execute, sharing, offset, device = '', inode = '', path = ''] =
    match;
  return {
    start: BigInt(`0x${start}`),
    end: BigInt(`0x${end}`),
    protection:
      (read === 'r' ? C.PROT_READ : 0) |
      (write === 'w' ? C.PROT_WRITE : 0) |
      (execute === 'x' ? C.PROT_EXEC : 0),
    shared: sharing === 's',
    offset: BigInt(`0x${offset}`),
    device,
    inode,
    path,
    flags: '',
    populated: true,
    key: 0,
  };
}

export function parseMaps(text: string): Area[] {
  const areas: Area[] = [];
  for (let area = parseHeading(text, 0); area; area = parseHeading(text, HEADING.lastIndex)) {
    areas.push(area);
  }
  return areas;
}

export function readMaps(pid: number | 'self'): Area[] {
  return parseMaps(readProc(`/proc/${pid}/maps`));
}

export function readSmaps(pid: number): Area[] {
  return parseSmaps(readProc(`/proc/${pid}/smaps`));
}

export function parseSmaps(text: string): Area[] {
  const areas: Area[] = [];
  const hasKeys = text.includes('\nProtectionKey:');
  let position = 0;
  const next = (name: string): string => {
    const start = text.indexOf(name, position - 1) + name.length;
    position = text.indexOf('\n', start) + 1;
    return text.slice(start, position);
  };
  for (let area = parseHeading(text, 0); area; area = parseHeading(text, position)) {
    position = HEADING.lastIndex;
    area.populated = parseInt(next('\nRss:')) + parseInt(next('\nSwap:')) > 0;
    if (hasKeys) area.key = parseInt(next('\nProtectionKey:'));
    area.flags = next('\nVmFlags:').trim();
    areas.push(area);
  }
  return areas;
}

/** VmFlags are two letters each, so a match cannot straddle two of them. */
export function hasFlag(mapping: { flags: string }, flag: string): boolean {
  return mapping.flags.includes(flag);
}

/** The vDSO and its data pages, which only the kernel can map. */
export function isKernelArea(area: Area): boolean {
  return area.inode === '0' && (area.path === '[vdso]' || area.path.startsWith('[vvar'));
}

export function mapFilesPath(pid: number, { start, end }: Area): string {
  return `/proc/${pid}/map_files/${start.toString(16)}-${end.toString(16)}`;
}
