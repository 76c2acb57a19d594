// The steps that start the copy's threads, and the signal frames through which they enter it.
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Process, Thread } from '../generated/proto.js';
import { int32, pack } from '../linux/struct.js';
import {
  isInterrupted,
  pendingErrno,
  relocateXsave,
  rewound,
  SIGNAL_FRAME_SIZE,
  signalFrame,
  signalXsave,
  unpackRegisters,
  XSAVE_ALIGNMENT,
  XSAVE_TILE_DATA,
  xsaveComponents,
  xsaveInUse,
  type Registers,
} from '../linux/x86-64.js';
import { Steps } from '../plan/steps.js';
import { confine, filtersSize } from '../state/confinement.js';
import type { Restoration, ThreadPlan } from '../state/restoration.js';
import { handlerOf, signalBit, signalOf } from '../state/signals.js';

const THREAD_FLAGS =
  C.CLONE_VM | C.CLONE_FS | C.CLONE_FILES | C.CLONE_SIGHAND | C.CLONE_THREAD | C.CLONE_SYSVSEM;
const CAPABILITY_SETS_SIZE = 24;

/** An upper bound on the memory that entering the program takes. */
export function residentSize({ threads }: Process): number {
  const largest = Math.max(...xsaveComponents().map(({ offset, size }) => offset + size));
  const frame = SIGNAL_FRAME_SIZE + 3 * XSAVE_ALIGNMENT;
  return threads.reduce(
    (sum, t) => sum + frame + Math.max(largest, t.xsave.length) + filtersSize(t),
    0,
  );
}

/** A blocked call is issued again, unless a pending signal was about to end it. */
function entryRegisters(thread: Thread, process: Process): Registers {
  const registers = unpackRegisters(thread.registers);
  const isMain = thread === process.threads[0];
  const [handler] = [...thread.pendingSignals, ...(isMain ? process.pendingSignals : [])]
    .map(signalOf)
    .filter((signal) => !(thread.signalMask & signalBit(signal)))
    .flatMap((signal) => handlerOf(process, signal) ?? []);
  const errno = pendingErrno(registers);
  const restarts =
    !handler ||
    errno === C.ERESTARTNOINTR ||
    (errno === C.ERESTARTSYS && handler.flags & C.SA_RESTART);
  if (restarts || !isInterrupted(registers)) return rewound(registers, 'copy');
  return { ...registers, rax: BigInt(-C.EINTR) };
}

/** A thread's last steps. */
export function enterProgram(restoration: Restoration, { state: thread }: ThreadPlan): Steps {
  const { image, state, machine, options } = restoration;
  const steps = new Steps();
  const area = relocateXsave(thread.xsave, machine.xsaveOffsets);
  const xsave = image.resident(signalXsave(area), XSAVE_ALIGNMENT);
  const { registers, filters } = confine(image, thread, entryRegisters(thread, state));
  const frame = image.resident(
    signalFrame(registers, xsave, thread.signalMask, thread.alternateStack),
    16,
  );
  // The kernel makes room for tile data only once a thread has touched it.
  const tiles = xsaveInUse(area) & (1n << BigInt(XSAVE_TILE_DATA));
  if (tiles) steps.add(C.PLAN_OP_XRSTOR, [xsave, tiles]);
  if (options.isolation === 'PID_AND_USER_NAMESPACES') {
    const header = pack(STRUCT.user_cap_header_struct, { version: C._LINUX_CAPABILITY_VERSION_3 });
    steps.call('cannot drop capabilities', SYS.capset, [
      header,
      Buffer.alloc(CAPABILITY_SETS_SIZE),
    ]);
  }
  steps.add(C.PLAN_OP_ENTER, [frame, filters]);
  return steps;
}

/** Starts every thread but the main one. Each waits for the others before it enters the program. */
export function startThreads(restoration: Restoration): Steps {
  const { image, threads, options } = restoration;
  const steps = new Steps();
  for (const thread of threads.slice(1)) {
    const own = new Steps();
    own.attempt(SYS.gettid, [], thread.tid);
    const list = Steps.join(own, thread.setup, enterProgram(restoration, thread));
    const [stack, failure] = [image.stack(), `cannot start thread ${thread.state.tid}`];
    // Plain clone where it will do, since container sandboxes often forbid clone3.
    if (options.isolation === 'NONE') {
      const args = [THREAD_FLAGS, stack.top, 0, 0, 0, list];
      steps.add(C.PLAN_OP_THREAD, args, failure, { into: thread.tid }, SYS.clone);
      continue;
    }
    const request = pack(STRUCT.clone_args, {
      flags: THREAD_FLAGS,
      stack: stack.base,
      stack_size: stack.size,
      set_tid: image.data(int32(thread.state.tid)),
      set_tid_size: 1,
    });
    const args = [request, request.length, 0, 0, 0, list];
    steps.add(C.PLAN_OP_THREAD, args, failure, { into: thread.tid }, SYS.clone3);
  }
  return steps;
}
