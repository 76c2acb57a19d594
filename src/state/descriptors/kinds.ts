import type { OpenFile } from '../../generated/proto.js';
import { channelKind } from './channel.js';
import { epollKind } from './epoll.js';
import { eventfdKind, pidfdKind, signalfdKind, timerfdKind } from './events.js';
import { inotifyKind } from './inotify.js';
import type { DescriptorKind, FileOf, KindName } from './kind.js';
import { objectKind } from './object.js';
import { pathKind } from './path.js';
import { pipeKind } from './pipe.js';
import { ptyKind } from './pty.js';
import { socketKind } from './socket.js';

/** An open file is of the first kind that matches it. */
const BY_NAME: { [Name in KindName]: DescriptorKind<Name> } = {
  channel: channelKind,
  socket: socketKind,
  pipe: pipeKind,
  object: objectKind,
  pty: ptyKind,
  path: pathKind,
  eventfd: eventfdKind,
  timerfd: timerfdKind,
  signalfd: signalfdKind,
  pidfd: pidfdKind,
  epoll: epollKind,
  inotify: inotifyKind,
};

export const DESCRIPTOR_KINDS = Object.values(BY_NAME) as DescriptorKind[];

export interface Group {
  kind: DescriptorKind;
  files: FileOf<KindName>[];
}

/** Sorts open files into the groups that are rebuilt together. */
export function groupsOf(files: Iterable<OpenFile>): Group[] {
  const groups = new Map<string, Group>();
  for (const file of files) {
    if (!file.kind) continue;
    const key = `${file.kind} ${file.group}`;
    const group = groups.get(key) ?? { kind: BY_NAME[file.kind] as DescriptorKind, files: [] };
    group.files.push(file);
    groups.set(key, group);
  }
  return [...groups.values()];
}
