// Who and where the target was, and whom it leaves behind. A copy takes all this from its foster.
import { statSync } from 'node:fs';
import { attempt } from '../errors.js';
import type { Identity, Namespace } from '../generated/proto.js';
import { tryReadProc, type Fields } from '../linux/procfs.js';
import type { Frozen } from '../tracee/freeze.js';
import type { StateKind } from './kind.js';

const NAMESPACES = ['cgroup', 'ipc', 'mnt', 'net', 'pid', 'time', 'user', 'uts'];

export function readNamespace(pid: number | 'self', kind: string): Namespace | undefined {
  const stat = attempt(() => statSync(`/proc/${pid}/ns/${kind}`, { bigint: true }));
  return stat && { kind, device: stat.dev, inode: stat.ino };
}

export function credentialsOf(status: Fields): Omit<Identity, 'namespaces'> {
  return {
    uids: status.numbers('Uid'),
    gids: status.numbers('Gid'),
    groups: status.numbers('Groups'),
    capabilities: status.mask('CapPrm'),
  };
}

export function listChildren({ threads }: Frozen): number[] {
  return threads
    .flatMap(({ task }) => tryReadProc(`${task}/children`)?.match(/\d+/g) ?? [])
    .map(Number);
}

export const identity: StateKind = {
  observe(_caller, { hold, process, options, obstacles }) {
    const children = listChildren(hold.frozen);
    if (children.length === 0) return;
    const which = children.length === 1 ? 'child process' : 'child processes';
    const list = `${which} ${children.join(', ')}`;
    if (options.childless) obstacles.push(`it has ${list}, which a snapshot cannot include`);
    else process.notes.push(`${list}: a copy has no children to wait for`);
  },

  examine({ memory: { pid } }, { hold, process }) {
    const namespaces = NAMESPACES.flatMap((kind) => readNamespace(pid, kind) ?? []);
    process.identity = { ...credentialsOf(hold.frozen.main.status), namespaces };
  },
};
