// forku check: what this kernel and this user allow.
import { existsSync } from 'node:fs';
import { release } from 'node:os';
import { C, SYS } from '../generated/abi.js';
import { trySyscall } from '../linux/native.js';
import { Pagemap } from '../linux/pagemap.js';
import { Fields, hasCapability, tryReadProc } from '../linux/procfs.js';
import { enablePaging, enableTracking, probeUserfault } from '../linux/userfault.js';
import { fuseObstacle } from '../monitord/fuse.js';

export interface Finding {
  name: string;
  ok: boolean;
  /** Whether capture and restore are impossible without it. */
  required: boolean;
  detail: string;
  /** Empty if all is well. */
  remedy: string;
}

const OLDEST_KERNEL = '5.15';

function finding(
  name: string,
  ok: boolean,
  detail: string,
  remedy: string,
  required = false,
): Finding {
  return { name, ok, required, detail, remedy: ok ? '' : remedy };
}

function checkKernel(): Finding[] {
  const recent = release().localeCompare(OLDEST_KERNEL, 'en', { numeric: true }) >= 0;
  const size = Buffer.alloc(4);
  const restorable =
    trySyscall(SYS.prctl, C.PR_SET_MM, C.PR_SET_MM_MAP_SIZE, size, 0, 0) === 0 &&
    trySyscall(SYS.kcmp, process.pid, process.pid, C.KCMP_FILES, 0, 0) === 0;
  const remedy = 'use a kernel with CONFIG_CHECKPOINT_RESTORE; in a container, allow kcmp';
  return [
    finding('kernel', recent, `Linux ${release()}`, `use Linux ${OLDEST_KERNEL} or later`, true),
    finding(
      'checkpoint-restore',
      restorable,
      'setting the memory layout; comparing descriptors',
      remedy,
      true,
    ),
  ];
}

function checkPtrace(status: Fields): Finding {
  const scope = Number(tryReadProc('/proc/sys/kernel/yama/ptrace_scope') ?? 0);
  const privileged = hasCapability(status, C.CAP_SYS_PTRACE);
  const ok = scope === 0 || (privileged && scope < 3);
  const own = scope === 1 ? 'only programs that ask for their own capture' : 'no process';
  const detail = `capturing ${ok ? (privileged ? 'any process' : 'your own processes') : own}`;
  const remedy = `Yama's ptrace_scope is ${scope}: set it to 0, or give the monitor CAP_SYS_PTRACE`;
  return finding('ptrace', ok, detail, remedy, scope > 1);
}

export async function runChecks(): Promise<Finding[]> {
  const status = Fields.read('/proc/self/status');
  const fuse = await fuseObstacle();
  using pagemap = new Pagemap(process.pid);
  const admin = hasCapability(status, C.CAP_SYS_ADMIN);
  const userNamespaces = Number(tryReadProc('/proc/sys/user/max_user_namespaces') ?? 0) > 0;
  return [
    ...checkKernel(),
    checkPtrace(status),
    finding('fuse', !fuse, 'the tree; without it, only the commands work', fuse ?? ''),
    finding(
      'userfaultfd',
      probeUserfault(enablePaging),
      'sharing memory; without it, each restore copies',
      'run the monitor and execu with CAP_SYS_PTRACE, on a kernel with CONFIG_USERFAULTFD',
    ),
    finding(
      'pagemap-scan',
      pagemap.canScan(),
      'fast capture of sparse memory',
      'use Linux 6.7 or later',
    ),
    finding(
      'write-tracking',
      probeUserfault(enableTracking, C.UFFD_USER_MODE_ONLY),
      'incremental snapshots (--track)',
      'use Linux 6.7 or later, with CONFIG_USERFAULTFD',
    ),
    finding(
      'namespaces',
      existsSync('/proc/self/ns/pid') && (admin || userNamespaces),
      'keeping the original ids (--same-pid)',
      'run with CAP_SYS_ADMIN, or allow user namespaces',
    ),
    finding(
      'seccomp',
      admin && !status.number('Seccomp'),
      'capturing a process that has a filter of its own',
      'run the monitor with CAP_SYS_ADMIN, and under no filter itself',
    ),
  ];
}
