// Interval timers and POSIX timers. Each comes back with the time that it had left.
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Timer } from '../generated/proto.js';
import { isEnabled } from '../linux/features.js';
import { tryReadProc } from '../linux/procfs.js';
import { int32, pack } from '../linux/struct.js';
import { MICROSECOND, packTimer, unpackTimer } from '../linux/time.js';
import { Slot, type Argument } from '../plan/steps.js';
import type { Caller } from '../tracee/remote.js';
import type { Capture, StateKind } from './kind.js';
import type { Restoration } from './restoration.js';
import { peekPending } from './signals.js';

const INTERVAL_TIMERS = [C.ITIMER_REAL, C.ITIMER_VIRTUAL, C.ITIMER_PROF];
const ROUNDS = 4;
const ENTRY = /ID: (\d+)\nsignal: (\d+)\/(\w+)\nnotify: (\w+)\/(\w+)\.(\d+)\nClockID: (-?\d+)/g;
/** A negative clock id is ~pid << 3, plus a kind in the low bits. */
const CPU_CLOCK_SHIFT = 3;
const CPU_CLOCK_KIND = 7;

type PosixTimer = Omit<Timer, 'remaining' | 'interval'>;

/** A thread id in the result is as we see it. */
export function listPosixTimers(pid: number): PosixTimer[] {
  const entries = (tryReadProc(`/proc/${pid}/timers`) ?? '').matchAll(ENTRY);
  const timers = [...entries].map(([, id, signal, value, how, whom, tid, clock]) => {
    const quiet = how === 'none' ? C.SIGEV_NONE : C.SIGEV_SIGNAL;
    return {
      posix: true,
      id: Number(id),
      clock: Number(clock),
      notify: whom === 'tid' ? C.SIGEV_THREAD_ID : quiet,
      signal: Number(signal),
      value: BigInt(`0x${value}`),
      tid: whom === 'tid' ? Number(tid) : 0,
    };
  });
  return timers.sort((a, b) => a.id - b.id);
}

function readTimers(caller: Caller, { hold, process }: Capture): Timer[] {
  const read = (call: number, id: number, unit: bigint) => {
    const { size } = STRUCT.itimerspec;
    return unpackTimer(
      caller.query('cannot read a timer', call, size, (out) => [id, out]),
      unit,
    );
  };
  const plain = { posix: false, clock: 0, notify: 0, signal: 0, value: 0n, tid: 0 };
  const intervals = INTERVAL_TIMERS.map((id) => {
    const { remaining, interval } = read(SYS.getitimer, id, MICROSECOND);
    // A periodic timer rests at zero while its signal is pending.
    return { ...plain, id, interval, remaining: remaining || interval };
  });
  const posix = listPosixTimers(hold.pid).map((timer) => {
    const index = hold.frozen.threads.findIndex(({ tracee }) => tracee.tid === timer.tid);
    const tid = process.threads[index]?.tid ?? 0;
    const notify = timer.tid && !tid ? C.SIGEV_NONE : timer.notify;
    return { ...timer, tid, notify, ...read(SYS.timer_gettime, timer.id, 1n) };
  });
  return [...intervals.filter((timer) => timer.remaining), ...posix];
}

/** A CPU clock that names one of the process's own threads must name its new id. */
function clockOf({ clock }: Timer, { image, threads, finish }: Restoration): Argument {
  const owner = threads.find(({ state }) => clock < 0 && state.tid === ~(clock >> CPU_CLOCK_SHIFT));
  if (!owner) return clock;
  const slot = image.slot();
  const factor = -(1 << CPU_CLOCK_SHIFT);
  finish.compute(slot.address, owner.tid, factor, factor + (clock & CPU_CLOCK_KIND));
  return slot;
}

function restorePosixTimer(timer: Timer, restoration: Restoration): void {
  const { image, finish, threads } = restoration;
  const failure = `cannot create timer ${timer.id}`;
  const event = image.data(pack(STRUCT.kernel_sigevent, timer));
  const receiver = threads.find(({ state }) => state.tid === timer.tid);
  const tidField = event + BigInt(STRUCT.kernel_sigevent.fields.tid.offset);
  if (receiver) finish.copy(tidField, receiver.tid.address, 4);
  const clock = clockOf(timer, restoration);
  // Before Linux 6.15 an id cannot be asked for, but they are handed out in order.
  const id = new Slot(image.data(int32(timer.id)));
  finish.repeatWhileLess(id, timer.id, () => {
    finish.call(failure, SYS.timer_create, [clock, event, id.address]);
    finish.ifLess(id, timer.id, () => finish.attempt(SYS.timer_delete, [id]));
  });
  finish.compare(id.address, int32(timer.id), { expect: 1 }, `${failure}: its id is used up`);
  finish.call(failure, SYS.timer_settime, [id, 0, packTimer(timer), 0]);
}

export const timers: StateKind = {
  observe(caller, capture) {
    // A timer that fires between the two readings would count twice, or not at all.
    let pending = peekPending(capture);
    for (let round = 0, before = -1; pending !== before && round < ROUNDS; round++) {
      capture.process.timers = readTimers(caller, capture);
      [before, pending] = [pending, peekPending(capture)];
    }
  },

  restore(restoration) {
    const { state, options, clear, finish } = restoration;
    const off = packTimer({ remaining: 0n, interval: 0n });
    for (const id of INTERVAL_TIMERS) clear.attempt(SYS.setitimer, [id, off, 0]);
    for (const id of options.foster?.timers ?? []) clear.attempt(SYS.timer_delete, [id]);

    const chooseIds = state.timers.some((timer) => timer.posix) && isEnabled('timer-ids');
    if (chooseIds) finish.attempt(SYS.prctl, [C.PR_TIMER_CREATE_RESTORE_IDS, 1]);
    for (const timer of state.timers) {
      if (timer.posix) restorePosixTimer(timer, restoration);
      else
        finish.call('cannot set a timer', SYS.setitimer, [timer.id, packTimer(timer, MICROSECOND)]);
    }
    if (chooseIds) finish.attempt(SYS.prctl, [C.PR_TIMER_CREATE_RESTORE_IDS, 0]);
  },
};
