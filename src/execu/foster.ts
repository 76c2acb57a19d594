// The way into a process that is already running: the monitor injects the plan by ptrace.
import { ForkuError, required } from '../errors.js';
import { faultPoint } from '../faults.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { RestoreOptions } from '../generated/proto.js';
import { pollFd, type Fd } from '../linux/fd.js';
import { hasFlag, isKernelArea, readSmaps, type Area } from '../linux/maps.js';
import { syscallName } from '../linux/names.js';
import { trySyscall } from '../linux/native.js';
import { borrowFd, openPidfd, sendSignal } from '../linux/pidfd.js';
import { processEnded } from '../linux/ptrace.js';
import { judgeCall } from '../linux/seccomp.js';
import { receivePacket } from '../linux/socket.js';
import { enablePaging, probeUserfault, USERFAULT_FLAGS } from '../linux/userfault.js';
import { ALL_SIGNALS, NO_CALL } from '../linux/x86-64.js';
import { KERNEL_AREAS } from '../model/machine.js';
import { processOf } from '../model/snapshot.js';
import { readFilters } from '../state/confinement.js';
import { listChildren } from '../state/identity.js';
import { listPosixTimers } from '../state/timers.js';
import type { Frozen, FrozenThread, IsRequester, SlowThread } from '../tracee/freeze.js';
import { Hold, untilSettled } from '../tracee/hold.js';
import type { Remote } from '../tracee/remote.js';
import { isEnding, vetProcess } from '../tracee/vet.js';
import { admit, chooseMemory } from './admission.js';
import { handToPager, sendGifts, tableFile, type Handover } from './handover.js';
import { failureOf, Injection } from './injection.js';
import { buildPlan, type Plan } from './plan.js';
import { runUntilClosed } from './self-write.js';

const COMMIT_MILLIS = 300_000;
const WAIT_MICROS = 1_000_000;
const NO_SUCH_FLAG = 1 << 30;
const ENDED = 'the foster has been ended';

export interface FosterRequest extends Handover {
  options: RestoreOptions;
  /** The pager's control socket; undefined where there is no pager. */
  pager: number | undefined;
  /** The snapshot's file in the tree, if the request came by a write to it. */
  writtenFile?: string;
}

function checkFoster(frozen: Frozen, areas: readonly Area[]): void {
  const sharer = [frozen.main.status.number('PPid'), ...listChildren(frozen)].find(
    (relative) => trySyscall(SYS.kcmp, frozen.pid, relative, C.KCMP_VM, 0, 0) === 0,
  );
  if (sharer) {
    throw new ForkuError('UNSUPPORTED', `the foster shares its memory with process ${sharer}`);
  }
  if (areas.filter(isKernelArea).length !== KERNEL_AREAS.length) {
    throw new ForkuError('UNSUPPORTED', 'the foster has unmapped its vDSO');
  }
  if (areas.some((area) => hasFlag(area, 'sl'))) {
    throw new ForkuError('UNSUPPORTED', 'the foster has sealed memory, which cannot be unmapped');
  }
}

/** The plan must get by the foster's own seccomp filters, which stay with the copy. */
function checkFilters(plan: Plan, filters: readonly Buffer[]): void {
  const calls = plan.steps.filter(({ op }) => op === C.PLAN_OP_SYSCALL || op === C.PLAN_OP_THREAD);
  const implicit = [SYS.close, SYS.dup3, SYS.fcntl, SYS.futex, SYS.rt_sigreturn];
  for (const { number, args, options } of [...calls, ...implicit.map(plainCall)]) {
    const known = args.map((arg) => (typeof arg === 'object' ? 0n : BigInt(arg)));
    const verdicts = filters.map((filter) => judgeCall(filter, number, known));
    if (verdicts.includes('kills') || (verdicts.includes('fails') && !options.optional)) {
      throw new ForkuError('REFUSED', `the foster's seccomp filter forbids ${syscallName(number)}`);
    }
  }
}

const plainCall = (number: number) => ({ number, args: [], options: { optional: false } });

function canShare(remote: Remote, filters: readonly Buffer[]): boolean {
  if (filters.some((filter) => judgeCall(filter, SYS.userfaultfd) !== 'allows')) return false;
  // The kernel checks the right before the flags. A real descriptor would stay if we died now.
  const answer = remote.tryCall(SYS.userfaultfd, USERFAULT_FLAGS | NO_SUCH_FLAG);
  return answer === BigInt(-C.EINVAL) && probeUserfault(enablePaging);
}

function planFor(request: FosterRequest, hold: Hold, remote: Remote) {
  const { view, options, lease, pager } = request;
  const { main } = hold.frozen;
  const areas = readSmaps(hold.pid);
  checkFoster(hold.frozen, areas);
  if (main.status.number('Seccomp') === C.SECCOMP_MODE_STRICT) {
    throw new ForkuError('REFUSED', 'the foster is in strict seccomp mode');
  }
  const foster = { pid: hold.pid, status: main.status, isolation: 'NONE' as const };
  const filters = readFilters(main);
  const terms = admit(processOf(view.state), options, foster);
  const { share, notice } =
    pager === undefined
      ? { share: false, notice: '' }
      : chooseMemory(options, false, () => canShare(remote, filters));
  const own = {
    rseq: main.tracee.getRseq(),
    timers: listPosixTimers(hold.pid).map(({ id }) => id),
  };
  const plan = buildPlan(view.state, { ...terms, share, leased: !!lease, foster: own }, areas);
  checkFilters(plan, filters);
  return { plan, notice, vdso: areas.find((area) => area.path === '[vdso]')?.start ?? 0n };
}

function endThreads(threads: readonly FrozenThread[], { stub }: Hold): void {
  for (const { tracee, registers } of threads) {
    const exit = { rip: stub.address('doomed'), rax: BigInt(SYS.exit), rdi: 0n, orig_rax: NO_CALL };
    tracee.setSignalMask(ALL_SIGNALS);
    tracee.setRegisters({ ...registers, ...exit });
    tracee.resume('trap');
    while (tracee.isAttached) if (tracee.wait(WAIT_MICROS)) tracee.resume('trap');
  }
}

function awaitCopy(plan: Plan, channel: Fd): void {
  const answered = pollFd(channel.number, C.POLLIN, COMMIT_MILLIS);
  if (!answered) throw new ForkuError('TIMEOUT', 'the foster has not finished becoming the copy');
  const packet = receivePacket(channel.number, Buffer.alloc(STRUCT.plan_outcome.size));
  if (typeof packet === 'string') throw processEnded();
  packet.fd?.close();
  const failure = failureOf(plan, packet.data);
  if (failure) throw failure.within(ENDED);
}

function takeOver(request: FosterRequest, hold: Hold): string {
  using remote = hold.enter();
  const { plan, notice, vdso } = planFor(request, hold, remote);
  using injection = new Injection(plan, hold, remote, vdso);
  faultPoint('restore-mapped');
  injection.run('connect');
  using channel = borrowFd(hold.pidfd, injection.descriptor('channel_peer'));
  sendGifts(channel.number, plan.gifts, request);
  faultPoint('restore-connected');
  injection.run('check');
  faultPoint('restore-checked');
  if (plan.pagerTable) {
    using userfault = borrowFd(hold.pidfd, injection.descriptor('userfault'));
    using table = tableFile(plan.pagerTable);
    if (!enablePaging(userfault)) throw new ForkuError('SYSTEM', 'cannot set up the pager');
    const pager = required(request.pager, 'pager');
    handToPager({ pager, userfault, table, pidfd: hold.pidfd }, request);
  }

  // The point of no return. If we die before the other threads have ended, so must the foster.
  const others = hold.frozen.threads.slice(1);
  const { tracee, options } = hold.frozen.main;
  if (others.length > 0) tracee.setOptions(options | C.PTRACE_O_EXITKILL);
  injection.commit();
  try {
    endThreads(others, hold);
    faultPoint('restore-threads-ended');
  } catch (error) {
    sendSignal(hold.pidfd, C.SIGKILL);
    throw ForkuError.from(error).within(ENDED);
  }
  if (hold.frozen.stopped) sendSignal(hold.pidfd, C.SIGCONT);
  hold[Symbol.dispose]();
  faultPoint('restore-committed');
  awaitCopy(plan, channel);
  return notice;
}

/** Blocks until the foster is a copy. Returns anything that the user should be told. */
export function restoreInto(request: FosterRequest, isRequester?: IsRequester): string {
  const { foster, options, writtenFile } = request;
  if (options.samePid) throw new ForkuError('BAD_REQUEST', '--same-pid cannot go with --foster');
  using pidfd = openPidfd(foster);
  vetProcess(foster);
  let writer: string | undefined;
  const slow: SlowThread = (task) => (writer ??= isRequester?.(task) ? task : undefined);
  const frozen = ({ threads }: Frozen): void => {
    const thread = threads.find(({ task }) => task === writer);
    if (thread && writtenFile) runUntilClosed(thread, writtenFile);
  };
  try {
    using hold = untilSettled(() => new Hold(foster, pidfd, { slow, frozen }));
    faultPoint('restore-frozen');
    return takeOver(request, hold);
  } catch (error) {
    const endedByUs = error instanceof ForkuError && error.message.startsWith(ENDED);
    throw !endedByUs && isEnding(foster, pidfd) ? processEnded() : error;
  }
}
