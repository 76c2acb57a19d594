// Signal handlers, masks, alternate stacks and pending signals.
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Process } from '../generated/proto.js';
import { readField, pack, uint64 } from '../linux/struct.js';
import { ALL_SIGNALS, SIGSET_SIZE } from '../linux/x86-64.js';
import type { Capture, StateKind } from './kind.js';

const SIGNALS = Array.from({ length: 64 }, (_, index) => index + 1).filter(
  (signal) => signal !== C.SIGKILL && signal !== C.SIGSTOP,
);
/** Of the signals that come during the pause, how many a snapshot includes. */
const LATECOMERS = 512;
const ACTION = STRUCT.kernel_sigaction;

export function signalOf(info: Uint8Array): number {
  return Number(readField(info, STRUCT.siginfo_t.fields.si_signo));
}

export function signalBit(signal: number): bigint {
  return 1n << BigInt(signal - 1);
}

/** Reads the queues, and returns how many signals they hold. Nothing leaves them in the pause. */
export function peekPending({ hold, process }: Capture): number {
  // Reading a queue takes quadratic time, so a sender could keep ahead of us, and the pause going.
  const enough = hold.frozen.main.status.number('SigQ') + LATECOMERS;
  const deliverable = (infos: Uint8Array[]): Uint8Array[] =>
    infos.filter((info) => SIGNALS.includes(signalOf(info)));
  process.pendingSignals = deliverable(hold.frozen.main.tracee.peekSignals('process', enough));
  let count = process.pendingSignals.length;
  process.threads.forEach((thread, index) => {
    thread.pendingSignals = deliverable(
      hold.frozen.threads[index]?.tracee.peekSignals('thread', enough) ?? [],
    );
    count += thread.pendingSignals.length;
  });
  return count;
}

/** The program's handler for `signal` and its flags; undefined if it has none. */
export function handlerOf(process: Process, signal: number): { flags: number } | undefined {
  const action = process.actions.find((candidate) => candidate.signal === signal)?.action;
  if (!action || readField(action, ACTION.fields.handler) <= 1n) return undefined;
  return { flags: Number(BigInt.asUintN(32, readField(action, ACTION.fields.flags))) };
}

export const signals: StateKind = {
  observeThread(caller, _frozen, thread) {
    const what = 'cannot read an alternate stack';
    const stack = caller.query(what, SYS.sigaltstack, STRUCT.stack_t.size, (out) => [0, out]);
    thread.alternateStack = stack;
  },

  examine(caller, { hold, process }) {
    const { status } = hold.frozen.main;
    // Under the default action, only SIGCHLD's flags have an effect.
    const special = status.mask('SigCgt') | status.mask('SigIgn') | signalBit(C.SIGCHLD);
    process.actions = SIGNALS.filter((signal) => special & signalBit(signal)).map((signal) => {
      const args = (out: bigint) => [signal, 0, out, SIGSET_SIZE];
      const action = caller.query('cannot read a handler', SYS.rt_sigaction, ACTION.size, args);
      return { signal, action };
    });
  },

  restore({ image, state, clear, process, finish, threads, pid }) {
    const block = [C.SIG_SETMASK, uint64(ALL_SIGNALS), 0, SIGSET_SIZE];
    clear.call('cannot block signals', SYS.rt_sigprocmask, block);
    clear.attempt(SYS.sigaltstack, [pack(STRUCT.stack_t, { ss_flags: C.SS_DISABLE }), 0]);

    const byDefault = image.data(pack(ACTION));
    for (const signal of SIGNALS) {
      const action = state.actions.find((candidate) => candidate.signal === signal)?.action;
      const args = [signal, action ?? byDefault, 0, SIGSET_SIZE];
      process.call('cannot set a signal handler', SYS.rt_sigaction, args);
    }
    // Only the receiver itself may queue a signal that claims to come from someone else.
    const failure = 'cannot queue a pending signal';
    for (const info of state.pendingSignals) {
      finish.call(failure, SYS.rt_sigqueueinfo, [pid, signalOf(info), info]);
    }
    for (const { state: thread, tid, setup } of threads) {
      for (const info of thread.pendingSignals) {
        setup.call(failure, SYS.rt_tgsigqueueinfo, [pid, tid, signalOf(info), info]);
      }
    }
  },
};
