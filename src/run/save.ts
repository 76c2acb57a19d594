// Saves a job as an image, with no monitor.
import { attempt, ForkuError } from '../errors.js';
import { capture } from '../forku/capture.js';
import { reapDoppelgangers } from '../forku/doppelganger.js';
import { DeferredFate } from '../forku/fate.js';
import { C, SYS } from '../generated/abi.js';
import type { OpenFile, Process } from '../generated/proto.js';
import { writeAtomically } from '../image/atomic.js';
import { writeImage } from '../image/write.js';
import { trySyscall } from '../linux/native.js';
import { Fields, INIT_PID, listNumbers } from '../linux/procfs.js';
import { Budget } from '../model/budget.js';
import { Snapshot } from '../model/snapshot.js';
import { readNamespace } from '../state/identity.js';

const NO_LIMIT = 1n << 62n;
const OUTPUTS = [1, 2];

/** A daemon is no child of the job, but is still in its namespace. */
function refuseStrays(pid: number): void {
  const own = readNamespace(pid, 'pid')?.inode;
  const strays = listNumbers('/proc').filter((other) => {
    if (other === pid || own === undefined || readNamespace(other, 'pid')?.inode !== own)
      return false;
    const status = attempt(() => Fields.read(`/proc/${other}/status`));
    return (
      status && status.numbers('NSpid').at(-1) !== INIT_PID && !status.get('State')?.startsWith('Z')
    );
  });
  if (strays.length === 0) return;
  const which = `child process${strays.length > 1 ? 'es' : ''} ${strays.join(', ')}`;
  throw new ForkuError('UNSUPPORTED', `it has ${which}, which a snapshot cannot include`);
}

/** Output that the job has from us goes, next time, wherever ours then does. */
function followOurOutput(process: Process, outputs: readonly number[]): void {
  for (const { number, openFile } of process.descriptors) {
    const file = process.openFiles[openFile];
    if (!file || !outputs.includes(number)) continue;
    const { flags, label, group, stdio, locks, signalsSelf, signal } = file;
    process.openFiles[openFile] = {
      flags,
      label,
      group,
      stdio,
      locks,
      signalsSelf,
      signal,
    } satisfies OpenFile;
  }
}

/** Blocks. With `last`, the job runs no further once it is saved. */
export function saveJob(pid: number, path: string, last: boolean): void {
  refuseStrays(pid);
  const outputs = OUTPUTS.filter(
    (fd) => trySyscall(SYS.kcmp, process.pid, pid, C.KCMP_FILE, fd, fd) === 0,
  );
  using fate = last ? new DeferredFate(pid, 'KILL') : undefined;
  const budget = new Budget(NO_LIMIT);
  const request = {
    pid,
    fate: last ? 'LEAVE_STOPPED' : 'RESUME',
    dropFds: [] as number[],
    childless: true,
  } as const;
  let snapshot: Snapshot | undefined;
  try {
    snapshot = new Snapshot(capture(request, budget).parts, budget);
    const { view, process: saved } = snapshot;
    fate?.captured(saved.stopped);
    followOurOutput(saved, outputs);
    writeAtomically(path, (fd) =>
      writeImage(view, fd, { ref: { pid, name: 'job' }, bundle: false }),
    );
    fate?.saved();
  } finally {
    snapshot?.release();
    reapDoppelgangers();
  }
}
