import { C, STRUCT, SYS } from '../generated/abi.js';
import { trySyscall } from './native.js';
import { pack, readField, writeField } from './struct.js';
import { SIGSET_SIZE } from './x86-64.js';

/**
 * Once Node has started a child, every stop of every tracee wakes its main thread, which then
 * competes for a CPU during the pause. Node cares only about exits.
 */
export function ignoreChildStops(): void {
  const { flags } = STRUCT.kernel_sigaction.fields;
  const action = pack(STRUCT.kernel_sigaction);
  trySyscall(SYS.rt_sigaction, C.SIGCHLD, null, action, SIGSET_SIZE);
  writeField(action, flags, readField(action, flags) | BigInt(C.SA_NOCLDSTOP));
  trySyscall(SYS.rt_sigaction, C.SIGCHLD, action, null, SIGSET_SIZE);
}
