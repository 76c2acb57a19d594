// Builds the plan that turns a foster into a copy. It looks at no process.
import { required } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { SnapshotState } from '../generated/proto.js';
import type { Range } from '../linux/ranges.js';
import { USERFAULT_FLAGS } from '../linux/userfault.js';
import { processOf } from '../model/snapshot.js';
import { chooseArena } from '../plan/arena.js';
import { PlanImage, type PlanBytes } from '../plan/image.js';
import { Slot, Steps, type Step } from '../plan/steps.js';
import { STATE_KINDS } from '../state/index.js';
import { Restoration, type Gift, type PlanOptions } from '../state/restoration.js';
import { restoreMemory } from './memory.js';
import { chooseRegions, pagerTable } from './regions.js';
import { enterProgram, residentSize, startThreads } from './threads.js';

export interface Plan extends PlanBytes {
  /** What to send on the channel, in this order. */
  gifts: Gift[];
  /** For the pager; undefined if the copy shares no memory. */
  pagerTable: Buffer | undefined;
  /** The main thread's steps. */
  steps: Step[];
}

/** The restore needs more descriptors than the copy will. Returns the steps that put that back. */
function raiseFileLimit({ image, inherit }: Restoration): Steps {
  const { size, fields } = STRUCT.rlimit;
  const [old, raised, putBack] = [image.reserve(size), image.reserve(size), new Steps()];
  const hard = new Slot(old + BigInt(fields.rlim_max.offset), 64);
  inherit.attempt(SYS.prlimit64, [0, C.RLIMIT_NOFILE, 0, old]);
  for (const { offset } of Object.values(fields))
    inherit.copy(raised + BigInt(offset), hard.address, 8);
  inherit.attempt(SYS.prlimit64, [0, C.RLIMIT_NOFILE, raised, 0]);
  putBack.ifLess(0, hard, () => putBack.attempt(SYS.prlimit64, [0, C.RLIMIT_NOFILE, old, 0]));
  return putBack;
}

function checkFoster({ inherit, options, pid }: Restoration): void {
  inherit.attempt(SYS.getpid, [], pid);
  for (const fd of options.foster ? options.inheritFds : []) {
    inherit.call(`descriptor ${fd} of --inherit-fd is not open`, SYS.fcntl, [fd, C.F_GETFD]);
  }
}

/** Gives a running foster what the launcher comes with. The monitor borrows the other ends. */
function connect({ image, check, undo }: Restoration, paged: boolean): Steps {
  const steps = new Steps();
  const pair = [C.AF_UNIX, C.SOCK_SEQPACKET | C.SOCK_CLOEXEC, 0, image.header('channel').address];
  steps.call('cannot open a channel to the foster', SYS.socketpair, pair);
  const into = image.header('userfault');
  if (paged)
    steps.call('cannot create a userfaultfd', SYS.userfaultfd, [USERFAULT_FLAGS], { into });
  check.close(image.header('channel_peer'));
  for (const field of ['channel', 'channel_peer', 'userfault'] as const)
    undo.close(image.header(field));
  return steps;
}

function closeHelpers({ image, helpers }: Restoration): Steps {
  const steps = new Steps();
  for (const slot of [...helpers, image.header('userfault')]) steps.close(slot);
  return steps;
}

/** Tells whoever waits that the copy is whole. */
function announce({ image, options, state, pid }: Restoration, pidfile: bigint): Steps {
  const steps = new Steps();
  const channel = image.header('channel');
  const outcome = [image.header('outcome').address, STRUCT.plan_outcome.size];
  if (options.foster) steps.attempt(SYS.sendto, [channel, ...outcome, C.MSG_NOSIGNAL]);
  else steps.attempt(SYS.rename, [pidfile, pidfile + BigInt(C.PLAN_PATH_SIZE)]);
  steps.close(channel);
  if (options.asCaptured && state.stopped) steps.attempt(SYS.kill, [pid, C.SIGSTOP]);
  return steps;
}

/** `occupied` is the memory of a running foster, which the plan must not be mapped over. */
export function buildPlan(
  snapshot: SnapshotState,
  options: PlanOptions,
  occupied: Range[] = [],
): Plan {
  const state = processOf(snapshot);
  const image = new PlanImage(chooseArena(state.mappings, occupied), residentSize(state));
  const plan = new Restoration(image, state, required(snapshot.machine, 'machine'), options);
  const regions = options.share ? chooseRegions(state) : [];
  const pidfile = image.reserve(2 * C.PLAN_PATH_SIZE);

  checkFoster(plan);
  const lowerFileLimit = raiseFileLimit(plan);
  const opening = options.foster && connect(plan, regions.length > 0);
  if (options.leased) plan.gift({ kind: 'lease' });
  restoreMemory(plan, regions);
  for (const kind of STATE_KINDS) kind.restore?.(plan);
  plan.receiveGifts();

  const lists = {
    connect: opening ? Steps.join(plan.inherit, opening) : new Steps(),
    check: Steps.join(...(opening ? [] : [plan.inherit]), plan.receive, plan.check),
    undo: Steps.join(plan.undo, lowerFileLimit),
    commit: Steps.join(
      ...[plan.clear, plan.memory, plan.process],
      // Helpers go first: one may sit at a number that the copy needs.
      ...[closeHelpers(plan), plan.descriptors, lowerFileLimit],
      ...[startThreads(plan), plan.mainThread.setup, plan.finish],
      ...[announce(plan, pidfile), enterProgram(plan, plan.mainThread)],
    ),
  };
  const none = { channel: -1, channel_peer: -1, userfault: -1 };
  return {
    ...image.finish(lists, { ...none, pidfile, threads_left: state.threads.length }),
    gifts: plan.gifts,
    pagerTable: regions.length > 0 ? pagerTable(regions, state.pages) : undefined,
    steps: Steps.join(lists.connect, lists.check, lists.commit).steps,
  };
}
