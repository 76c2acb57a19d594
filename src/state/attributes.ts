// Process-wide switches that the program has set, and counts on.
import { required } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { XSAVE_TILE_DATA } from '../linux/x86-64.js';
import type { StateKind } from './kind.js';

const QUERY_PERSONALITY = 0xffffffff;

/** 0 where the kernel is too old to know the question. */
const orZero = (result: bigint): number => (result < 0n ? 0 : Number(result));

export const attributes: StateKind = {
  observe(caller, { process }) {
    const args = (out: bigint) => [C.PR_GET_CHILD_SUBREAPER, out];
    const subreaper = caller.query('cannot query it', SYS.prctl, 4, args).readInt32LE() !== 0;
    // A fork inherits the rest, except for MDWE when told not to.
    const mdwe = orZero(caller.tryCall(SYS.prctl, C.PR_GET_MDWE));
    const rest = { personality: 0, dumpable: true, thpDisable: 0, membarrier: 0 };
    process.attributes = { ...rest, subreaper, mdwe, xsavePermissions: 0n };
  },

  examine(caller, { process }) {
    const saved = required(process.attributes, 'attributes');
    saved.personality = orZero(caller.tryCall(SYS.personality, QUERY_PERSONALITY));
    saved.dumpable = caller.tryCall(SYS.prctl, C.PR_GET_DUMPABLE) === 1n;
    saved.thpDisable = orZero(caller.tryCall(SYS.prctl, C.PR_GET_THP_DISABLE));
    saved.membarrier = orZero(caller.tryCall(SYS.membarrier, C.MEMBARRIER_GET_REGISTRATIONS));
    if (caller.tryCall(SYS.arch_prctl, C.ARCH_GET_XCOMP_PERM, caller.scratch()) === 0n) {
      saved.xsavePermissions = caller.memory.readWord(caller.scratch()) ?? 0n;
    }
  },

  restore({ state, clear, process }) {
    const saved = required(state.attributes, 'attributes');
    // Before any of the snapshot's memory is there to be read.
    if (!saved.dumpable) clear.call('cannot hide the copy', SYS.prctl, [C.PR_SET_DUMPABLE, 0]);
    const { thpDisable } = saved;
    if (thpDisable) clear.attempt(SYS.prctl, [C.PR_SET_THP_DISABLE, 1, thpDisable & ~1]);

    process.call('cannot set the personality', SYS.personality, [saved.personality]);
    process.attempt(SYS.prctl, [C.PR_SET_CHILD_SUBREAPER, Number(saved.subreaper)]);
    if (saved.mdwe)
      process.call('cannot deny write-execute', SYS.prctl, [C.PR_SET_MDWE, saved.mdwe]);
    for (let command = 1; command <= saved.membarrier; command *= 2) {
      if (saved.membarrier & command) process.attempt(SYS.membarrier, [command]);
    }
    if ((saved.xsavePermissions >> BigInt(XSAVE_TILE_DATA)) & 1n) {
      process.call('cannot enable AMX', SYS.arch_prctl, [C.ARCH_REQ_XCOMP_PERM, XSAVE_TILE_DATA]);
    }
  },
};
