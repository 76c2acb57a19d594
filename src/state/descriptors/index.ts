// The descriptor table. Open files are built before the commit, at whatever numbers are free, so
// that a port or lock in use refuses the restore. They take their own numbers after it.
import { required } from '../../errors.js';
import { C, SYS } from '../../generated/abi.js';
import type { Descriptor, OpenFile } from '../../generated/proto.js';
import type { StateKind } from '../kind.js';
import type { Restoration } from '../restoration.js';
import { groupsOf } from './kinds.js';
import { Rebuild } from './rebuild.js';
import { LAST_STDIO, surveyDescriptors } from './survey.js';

interface Sources {
  /** The descriptors of each open file that is rebuilt. */
  rebuilt: Map<OpenFile, Descriptor[]>;
  /** Descriptors that duplicate one of the foster's, with its number. */
  duplicated: [Descriptor, number][];
  /** Descriptors that were left out. */
  closed: Descriptor[];
}

function chooseSources({ state, options }: Restoration): Sources {
  const sources: Sources = { rebuilt: new Map(), duplicated: [], closed: [] };
  const inherited = new Map<number, number>();
  for (const { number, openFile } of state.descriptors) {
    if (number > LAST_STDIO && options.inheritFds.includes(number)) inherited.set(openFile, number);
  }
  for (const descriptor of state.descriptors) {
    const { number, openFile } = descriptor;
    const file = required(state.openFiles[openFile], 'open file');
    const isChannel = file.kind === 'channel';
    if (options.inheritFds.includes(number) || (options.fosterFds && !isChannel)) continue;
    const followsStdio = file.stdio >= 0 && !isChannel && !(options.asCaptured && file.kind);
    const source = followsStdio ? file.stdio : inherited.get(openFile);
    if (source !== undefined) {
      if (number > LAST_STDIO) sources.duplicated.push([descriptor, source]);
    } else if (file.kind) {
      const users = sources.rebuilt.get(file) ?? [];
      users.push(descriptor);
      sources.rebuilt.set(file, users);
    } else {
      sources.closed.push(descriptor);
    }
  }
  return sources;
}

/** Moves the channel to the monitor above every number that the copy needs. */
function moveChannel(restoration: Restoration, highest: number): void {
  const { image, check } = restoration;
  const [channel, moved] = [image.header('channel'), image.slot()];
  const failure = `the limit on open files is too low for descriptor ${highest}`;
  check.call(failure, SYS.fcntl, [channel, C.F_DUPFD_CLOEXEC, highest + 1], { into: moved });
  check.close(channel);
  check.copy(channel.address, moved.address, 4);
}

function restoreTable(restoration: Restoration): void {
  const { rebuilt, duplicated, closed } = chooseSources(restoration);
  const { inherit, descriptors: placing, state } = restoration;
  const rebuild = new Rebuild(restoration, rebuilt);
  const highest = state.descriptors.at(-1)?.number ?? 0;
  if (highest > LAST_STDIO) moveChannel(restoration, highest);
  for (const [descriptor, source] of duplicated) {
    const failure = `descriptor ${descriptor.number} needs the foster's descriptor ${source}`;
    rebuild.duplicate(inherit, descriptor, source, failure);
  }
  for (const { kind, files } of groupsOf(rebuilt.keys())) {
    kind.restore(files, rebuild);
    rebuild.endGroup();
  }
  // Each waits at or above its number, so in this order none is overwritten before it has moved.
  for (const descriptor of state.descriptors) {
    const slot = rebuild.placed.get(descriptor);
    if (!slot) continue;
    const args = [slot.address, descriptor.number, descriptor.closeOnExec ? C.O_CLOEXEC : 0];
    placing.add(C.PLAN_OP_PLACE, args, `cannot set descriptor ${descriptor.number}`);
  }
  for (const { number } of closed) placing.attempt(SYS.close, [number]);
  placing.append(rebuild.late);
}

export const descriptors: StateKind = { observe: surveyDescriptors, restore: restoreTable };
