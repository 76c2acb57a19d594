import { ForkuError } from '../errors.js';
import { SYS } from '../generated/abi.js';
import type { Identity } from '../generated/proto.js';
import { syscall, trySyscall } from './native.js';
import { int32 } from './struct.js';

const ROOT = 0;
/** Not an id, so setfsuid changes nothing and gives the present one. */
const QUERY = -1;

function become(uid: number, gid: number, groups: readonly number[]): void {
  syscall(
    'cannot take on its groups',
    SYS.setgroups,
    groups.length,
    Buffer.concat(groups.map(int32)),
  );
  trySyscall(SYS.setfsgid, gid);
  trySyscall(SYS.setfsuid, uid);
  if (trySyscall(SYS.setfsuid, QUERY) !== uid || trySyscall(SYS.setfsgid, QUERY) !== gid) {
    throw new ForkuError('NOT_PERMITTED', `cannot open files as user ${uid}`);
  }
}

/**
 * Runs `action` with no more right to files than a target had, so that root cannot be led by a
 * path that the target chose. Raw system calls change the credentials of this thread alone.
 */
export function withFileRightsOf<T>({ uids, gids, groups }: Identity, action: () => T): T {
  const [uid, gid] = [uids.at(-1) ?? ROOT, gids.at(-1) ?? ROOT];
  if (process.geteuid?.() !== ROOT || uid === ROOT) return action();
  const own = [process.getegid?.() ?? ROOT, process.getgroups?.() ?? []] as const;
  try {
    become(uid, gid, groups);
    return action();
  } finally {
    become(ROOT, ...own);
  }
}
