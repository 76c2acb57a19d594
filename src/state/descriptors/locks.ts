// File locks and leases.
import { C, STRUCT, SYS } from '../../generated/abi.js';
import type { Lock, LockKind, OpenFile } from '../../generated/proto.js';
import type { Fields } from '../../linux/procfs.js';
import { pack } from '../../linux/struct.js';
import type { Argument, Slot } from '../../plan/steps.js';
import type { Rebuild } from './rebuild.js';

const KINDS: Record<string, LockKind> = {
  FLOCK: 'FLOCK',
  POSIX: 'POSIX',
  OFDLCK: 'OFD',
  LEASE: 'LEASE',
};

export function parseLocks(info: Fields): Lock[] {
  return info.lines('lock:').flatMap((line) => {
    const [, name = '', , access, , , first = '0', last = 'EOF'] = line.trim().split(/\s+/);
    const [kind, start] = [KINDS[name], BigInt(first)];
    const length = last === 'EOF' ? 0n : BigInt(last) - start + 1n;
    return kind ? [{ kind, exclusive: access === 'WRITE', start, length }] : [];
  });
}

function lockCall({ kind, exclusive, start, length }: Lock, fd: Argument): [number, Argument[]] {
  if (kind === 'FLOCK') return [SYS.flock, [fd, (exclusive ? C.LOCK_EX : C.LOCK_SH) | C.LOCK_NB]];
  const l_type = exclusive ? C.F_WRLCK : C.F_RDLCK;
  if (kind === 'LEASE') return [SYS.fcntl, [fd, C.F_SETLEASE, l_type]];
  const range = pack(STRUCT.flock, { l_type, l_whence: C.SEEK_SET, l_start: start, l_len: length });
  return [SYS.fcntl, [fd, kind === 'OFD' ? C.F_OFD_SETLK : C.F_SETLK, range]];
}

export function restoreLocks(file: OpenFile, source: Slot, rebuild: Rebuild): void {
  const failure = rebuild.failure(file, 'is locked by another process, perhaps the original');
  for (const lock of file.locks) {
    rebuild.steps.call(failure, ...lockCall(lock, source));
    // Closing any descriptor of the file drops a POSIX lock, so that was only a trial.
    if (lock.kind === 'POSIX')
      rebuild.late.call(failure, ...lockCall(lock, rebuild.numberOf(file)));
  }
}
