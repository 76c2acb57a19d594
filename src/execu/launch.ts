// The way in for `execu`, which is its own foster: it asks for a plan, and runs that by itself.
import { ForkuError, required } from '../errors.js';
import { faultPoint } from '../faults.js';
import { C, SYS } from '../generated/abi.js';
import type { LaunchCall } from '../generated/proto.js';
import { Fd } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { openPidfd } from '../linux/pidfd.js';
import { Fields } from '../linux/procfs.js';
import { enablePaging } from '../linux/userfault.js';
import { processOf, type SnapshotView } from '../model/snapshot.js';
import { sendReply } from '../rpc/wire.js';
import type { Gift, PlanOptions } from '../state/restoration.js';
import { admit, chooseMemory } from './admission.js';
import { handToPager, sendGifts, tableFile } from './handover.js';
import { buildPlan } from './plan.js';

/** A plan in a file, which any number of launchers can map. */
export class PlanFile implements Disposable {
  readonly place: { address: bigint; size: bigint };
  readonly gifts: Gift[];
  readonly file: Fd;
  readonly table: Fd | undefined;

  constructor({ state }: SnapshotView, options: PlanOptions) {
    const { address, size, bytes, gifts, pagerTable } = buildPlan(state, options);
    using table = pagerTable && tableFile(pagerTable);
    this.place = { address, size };
    this.gifts = gifts;
    this.file = Fd.holding('forku-plan', bytes);
    this.table = table?.move();
  }

  [Symbol.dispose](): void {
    this.file.close();
    this.table?.close();
  }
}

export interface Launcher {
  channel: number;
  pid: number;
  requestId: number;
  call: LaunchCall;
  userfault: Fd | undefined;
}

/** What a snapshot's keeper provides. */
export interface LaunchSource {
  view: SnapshotView;
  plan(options: PlanOptions): PlanFile;
  /** The pager's control socket; undefined where there is no pager. */
  pager?: () => number;
  lease?: number;
}

/** Answers the launcher, or throws the reason for refusing it. */
export function launch(launcher: Launcher, source: LaunchSource): void {
  const { channel, pid, call, userfault, requestId: id } = launcher;
  const { view, lease, pager } = source;
  const process = processOf(view.state);
  const options = required(call.options, 'options');
  if (!pid) throw new ForkuError('NO_PROCESS', "execu is outside the monitor's PID namespace");
  if (options.samePid && call.isolation === 'NONE') {
    sendReply(channel, { id, needsPid: process.innerPid });
    return;
  }
  using pidfd = openPidfd(pid);
  const foster = { pid, status: Fields.read(`/proc/${pid}/status`), isolation: call.isolation };
  const terms = admit(process, options, foster);
  const canShare = (): boolean => userfault !== undefined && enablePaging(userfault);
  const traced = foster.status.number('TracerPid') !== 0;
  const { share, notice } = pager
    ? chooseMemory(options, traced, canShare)
    : { share: false, notice: '' };
  const plan = source.plan({ ...terms, share, leased: lease !== undefined });
  faultPoint('launch-planned');

  const handover = {
    view,
    lease,
    foster: pid,
    caller: { pid, argumentCount: options.argumentCount },
  };
  if (plan.table && userfault && pager) {
    handToPager({ pager: pager(), userfault, pidfd, table: plan.table }, handover);
  }
  faultPoint('launch-paged');
  sendReply(channel, { id, notice, plan: plan.place }, plan.file.number);
  try {
    faultPoint('launch-replied');
    sendGifts(channel, plan.gifts, handover);
  } catch (error) {
    // The plan is running, and would take a reply for a gift.
    trySyscall(SYS.shutdown, channel, C.SHUT_RDWR);
    throw error;
  }
}
