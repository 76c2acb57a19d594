// What the kernel knows about the address space: brk, the command line, auxv, the executable.
import { required } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { fromBytes, parseStat, readLink, readProc, readWords, toBytes } from '../linux/procfs.js';
import { pack } from '../linux/struct.js';
import { DELETED } from '../linux/maps.js';
import type { StateKind } from './kind.js';

export const layout: StateKind = {
  examine(caller, capture) {
    const { process } = capture;
    const directory = `/proc/${caller.memory.pid}`;
    const stat = parseStat(readProc(`${directory}/stat`));
    const executable = capture.ownPath(readLink(`${directory}/exe`));
    process.arguments = readWords(`${directory}/cmdline`);
    process.layout = {
      startCode: BigInt(stat.startCode),
      endCode: BigInt(stat.endCode),
      startData: BigInt(stat.startData),
      endData: BigInt(stat.endData),
      startBrk: BigInt(stat.startBrk),
      brk: caller.call('cannot read the program break', SYS.brk, 0),
      startStack: BigInt(stat.startStack),
      argStart: BigInt(stat.argStart),
      argEnd: BigInt(stat.argEnd),
      envStart: BigInt(stat.envStart),
      envEnd: BigInt(stat.envEnd),
      auxv: toBytes(readProc(`${directory}/auxv`)),
      executable: process.files.findIndex(({ path }) =>
        [fromBytes(path), fromBytes(path) + DELETED].includes(executable),
      ),
    };
  },

  restore(restoration) {
    const { image, state, process } = restoration;
    const saved = required(state.layout, 'memory layout');
    const { size, fields } = STRUCT.prctl_mm_map;
    const map = image.data(
      pack(STRUCT.prctl_mm_map, {
        start_code: saved.startCode,
        end_code: saved.endCode,
        start_data: saved.startData,
        end_data: saved.endData,
        start_brk: saved.startBrk,
        brk: saved.brk,
        start_stack: saved.startStack,
        arg_start: saved.argStart,
        arg_end: saved.argEnd,
        env_start: saved.envStart,
        env_end: saved.envEnd,
        auxv: image.data(saved.auxv),
        auxv_size: saved.auxv.length,
        exe_fd: -1,
      }),
    );
    const args = [C.PR_SET_MM, C.PR_SET_MM_MAP, map, size];
    process.call('cannot set the memory layout', SYS.prctl, args);
    // Changing /proc/self/exe takes CAP_CHECKPOINT_RESTORE, so it is a call of its own.
    const executable = state.files[saved.executable];
    if (!executable) return;
    const file = restoration.gift({ kind: 'held', index: executable.handle });
    process.copy(map + BigInt(fields.exe_fd.offset), file.address, fields.exe_fd.size);
    process.attempt(SYS.prctl, args);
  },
};
