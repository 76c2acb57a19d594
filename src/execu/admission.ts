// Decides whether a snapshot may go into a foster, and on what terms.
import { ForkuError, required } from '../errors.js';
import { C } from '../generated/abi.js';
import type { Identity, Isolation, Process, RestoreOptions } from '../generated/proto.js';
import { hasCapability, type Fields } from '../linux/procfs.js';
import { offsetsFor } from '../state/clocks.js';
import { readLimits } from '../state/context.js';
import { credentialsOf, readNamespace } from '../state/identity.js';
import type { PlanOptions } from '../state/restoration.js';

/** The inode that the kernel gives the first user namespace. */
const INITIAL_USER_NAMESPACE = 0xeffffffdn;

export interface Foster {
  pid: number;
  status: Fields;
  isolation: Isolation;
}

export function takesArguments(process: Process): boolean {
  return process.openFiles.some((file) => file.kind === 'channel');
}

/** How the foster differs from the target in a way that gives the program, or its data, away. */
function excess(target: Identity, { pid, status, isolation }: Foster): string | undefined {
  const foster = credentialsOf(status);
  const otherUser = foster.uids.find((uid) => !target.uids.includes(uid));
  if (otherUser !== undefined)
    return `the foster is of user ${otherUser}, and the original was not`;
  const groups = [...target.gids, ...target.groups];
  const otherGroup = [...foster.gids, ...foster.groups].find((gid) => !groups.includes(gid));
  if (otherGroup !== undefined)
    return `the foster is in group ${otherGroup}, and the original was not`;
  // The plan drops those that came with a user namespace made for --same-pid.
  if (!foster.capabilities || isolation === 'PID_AND_USER_NAMESPACES') return undefined;
  if (foster.capabilities & ~target.capabilities)
    return 'the foster has capabilities that the original lacked';
  const theirs = target.namespaces.find(({ kind }) => kind === 'user')?.inode;
  if (theirs === undefined || theirs === INITIAL_USER_NAMESPACE) return undefined;
  const escapes = readNamespace(pid, 'user')?.inode === INITIAL_USER_NAMESPACE;
  return escapes ? "the original's capabilities held only in a user namespace" : undefined;
}

function checkConfinement({ threads }: Process, { status }: Foster): void {
  const filters = status.number('Seccomp_filters');
  if (threads.some((thread) => thread.inheritedFilters > filters)) {
    const reason = 'the original ran under a seccomp filter that the foster lacks';
    throw new ForkuError('REFUSED', `${reason}; restore it in the same sandbox`);
  }
  const needsRight = threads.some(
    (thread) => thread.seccompFilters.length > 0 && !thread.noNewPrivs,
  );
  if (needsRight && !hasCapability(status, C.CAP_SYS_ADMIN) && !status.number('NoNewPrivs')) {
    throw new ForkuError('REFUSED', 'its seccomp filter can only be installed with CAP_SYS_ADMIN');
  }
  if (status.number('Seccomp') && threads.some((thread) => thread.seccompStrict)) {
    throw new ForkuError(
      'REFUSED',
      'strict seccomp mode cannot be set in a foster that has a filter',
    );
  }
}

function clockOffsets(process: Process, { pid, status }: Foster): string | undefined {
  const offsets = offsetsFor(required(process.clocks, 'clocks'), pid);
  if (!offsets || hasCapability(status, C.CAP_SYS_ADMIN)) return offsets;
  const reason = 'its monotonic clock would run backwards, as after a reboot';
  throw new ForkuError('REFUSED', `${reason}; pass --same-pid, or run with CAP_SYS_ADMIN`);
}

export function admit(process: Process, options: RestoreOptions, foster: Foster) {
  if (options.argumentCount > 0 && !takesArguments(process)) {
    const reason = 'it takes no arguments, since the program did not ask for its own capture';
    throw new ForkuError('BAD_REQUEST', reason);
  }
  const reason =
    !options.otherCredentials && excess(required(process.identity, 'identity'), foster);
  if (reason)
    throw new ForkuError('NOT_PERMITTED', `${reason}; pass --other-credentials to allow that`);
  checkConfinement(process, foster);
  return {
    inheritFds: options.inheritFds,
    fosterFds: options.fosterFds,
    asCaptured: options.asCaptured,
    isolation: foster.isolation,
    hardLimits: options.asCaptured ? readLimits(foster.pid).map(({ hard }) => hard) : undefined,
    clockOffsets: clockOffsets(process, foster),
  } satisfies Partial<PlanOptions>;
}

const CANNOT_SHARE =
  'sharing memory needs userfaultfd with CAP_SYS_PTRACE, in the monitor and in the foster';

/** Whether to share memory, and what to tell the user if we would have liked to. */
export function chooseMemory(options: RestoreOptions, traced: boolean, canShare: () => boolean) {
  // A debugger cannot read a page that the pager has yet to supply.
  if (options.memory === 'COPY' || (traced && options.memory !== 'SHARE'))
    return { share: false, notice: '' };
  if (canShare()) return { share: true, notice: '' };
  if (options.memory === 'SHARE')
    throw new ForkuError('NOT_PERMITTED', `${CANNOT_SHARE}; use --memory copy`);
  return { share: false, notice: `copying memory: ${CANNOT_SHARE} (--memory copy silences this)` };
}
