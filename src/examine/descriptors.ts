// Descriptors, in words.
import { C } from '../generated/abi.js';
import type { Lock, OpenFile, Process } from '../generated/proto.js';
import { flagNames, hex, nameOf, printable } from '../linux/names.js';
import { clockName, seconds, signalsIn } from './words.js';

export interface DescriptorReport {
  number: number;
  /** Such as path, pipe or socket; `stdio` for what follows the foster's, `none` if left out. */
  kind: string;
  label: string;
  flags: string[];
  /** A lower descriptor of the same open file. */
  sharesWith: number | null;
  details: string[];
}

const STATUS_FLAGS = [
  'O_APPEND',
  'O_NONBLOCK',
  'O_ASYNC',
  'O_DIRECT',
  'O_NOATIME',
  'O_DSYNC',
  'O_SYNC',
] as const;
const OTHER_FLAGS = ['O_DIRECTORY', 'O_PATH', 'O_CLOEXEC'] as const;
const EVENTS = [
  'EPOLLIN',
  'EPOLLOUT',
  'EPOLLPRI',
  'EPOLLRDHUP',
  'EPOLLET',
  'EPOLLONESHOT',
] as const;
const OPTION_PREFIXES = new Map<number, string>([
  [C.SOL_SOCKET, 'SO_'],
  [C.IPPROTO_IP, 'IP_'],
  [C.IPPROTO_IPV6, 'IPV6_'],
  [C.IPPROTO_TCP, 'TCP_'],
  [C.IPPROTO_UDP, 'UDP_'],
]);
/** Constants that share a prefix with options, but are values. */
const NOT_OPTIONS =
  /PMTUDISC|DEFAULT|MAX_|_CA_|REPAIR_O|COOKIE_|MD5SIG_|ENCAP_|RTHDR_|^TCP_(CLOSE|LISTEN|ESTAB)/;

function optionName(level: number, option: number): string {
  const prefix = OPTION_PREFIXES.get(level) ?? '?';
  const names = Object.keys(C).filter((name) => name.startsWith(prefix) && !NOT_OPTIONS.test(name));
  return nameOf(option, names as (keyof typeof C)[]);
}

function unread(messages: readonly Uint8Array[]): string[] {
  const bytes = messages.reduce((sum, message) => sum + message.length, 0);
  return messages.length > 0 ? [`${bytes} bytes unread`] : [];
}

function detailsOf(file: OpenFile, process: Process): string[] {
  switch (file.kind) {
    case 'path':
      return file.path.position ? [`offset ${file.path.position}`] : [];
    case 'object':
      return [
        `offset ${file.object.position}`,
        `${process.objects[file.object.object]?.size} bytes`,
      ];
    case 'pipe':
      return unread(file.pipe.unread);
    case 'socket':
      return [
        ...(file.socket.state === 'LISTENING' ? [`backlog ${file.socket.backlog}`] : []),
        ...unread(file.socket.unread),
        ...file.socket.options.map(({ level, name }) => optionName(level, name)),
      ];
    case 'eventfd':
      return [`count ${file.eventfd.count}`, ...(file.eventfd.semaphore ? ['EFD_SEMAPHORE'] : [])];
    case 'timerfd': {
      const { clock, flags, value, interval, ticks } = file.timerfd;
      const when = `${flags & C.TFD_TIMER_ABSTIME ? 'at' : 'in'} ${seconds(value)} s`;
      return [
        clockName(clock),
        value ? when : 'disarmed',
        `every ${seconds(interval)} s`,
        `${ticks} ticks`,
      ];
    }
    case 'signalfd':
      return signalsIn(file.signalfd.mask);
    case 'epoll':
      return file.epoll.entries.map(({ descriptor, events, data }) =>
        [descriptor, flagNames(events, EVENTS).join('|'), hex(data)].join(' '),
      );
    case 'inotify':
      return file.inotify.watches.map(({ number, path }) => `watch ${number} ${printable(path)}`);
    default:
      return [];
  }
}

function describeLock({ kind, exclusive, start, length }: Lock): string {
  const range = start || length ? ` of ${start}-${length ? start + length - 1n : 'end'}` : '';
  return `${exclusive ? 'exclusive' : 'shared'} ${kind} lock${range}`;
}

export function describeDescriptors(process: Process): DescriptorReport[] {
  const first = new Map<number, number>();
  return process.descriptors.flatMap(({ number, openFile, closeOnExec }) => {
    const file = process.openFiles[openFile];
    if (!file) return [];
    const sharesWith = first.get(openFile) ?? null;
    if (sharesWith === null) first.set(openFile, number);
    const flags = file.flags | (closeOnExec ? C.O_CLOEXEC : 0);
    const access = nameOf(flags & C.O_ACCMODE, ['O_RDONLY', 'O_WRONLY', 'O_RDWR']);
    return {
      number,
      kind: file.stdio >= 0 ? 'stdio' : (file.kind ?? 'none'),
      label: printable(file.label),
      flags: [access, ...flagNames(flags, [...STATUS_FLAGS, ...OTHER_FLAGS])],
      sharesWith,
      details: [...detailsOf(file, process), ...file.locks.map(describeLock)],
    };
  });
}
