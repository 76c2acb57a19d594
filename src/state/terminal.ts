// A program that was in the foreground takes its terminal modes along to the foster's terminal.
import { attempt } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { trySyscall } from '../linux/native.js';
import { borrowFd } from '../linux/pidfd.js';
import { parseStat, readLink, readProc } from '../linux/procfs.js';
import { pack, readField } from '../linux/struct.js';
import type { StateKind } from './kind.js';
import { signalBit } from './signals.js';

const STDIN = 0;

export function isTerminalPath(path: string): boolean {
  return /^\/dev\/(pts\/\d+( \(deleted\))?|tty\w*|console|hvc\d+)$/.test(path);
}

export function readModes(fd: number): Buffer | undefined {
  const modes = pack(STRUCT.termios);
  return trySyscall(SYS.ioctl, fd, C.TCGETS, modes) === 0 ? modes : undefined;
}

export const terminal: StateKind = {
  observe(_caller, capture) {
    const { pid, pidfd, frozen } = capture.hold;
    const link = attempt(() => readLink(`/proc/${pid}/fd/${STDIN}`));
    if (!link || !isTerminalPath(capture.ownPath(link))) return;
    const { group, foreground } = parseStat(readProc(`${frozen.main.task}/stat`));
    using input = borrowFd(pidfd, STDIN);
    const modes = readModes(input.number);
    if (!modes || group !== foreground) return;
    const canonical = Number(readField(modes, STRUCT.termios.fields.c_lflag)) & C.ICANON;
    const handled = frozen.main.status.mask('SigIgn') | frozen.main.status.mask('SigCgt');
    const stops = signalBit(C.SIGTTOU) | signalBit(C.SIGTSTP);
    capture.process.terminal = {
      modes: canonical ? new Uint8Array() : modes,
      jobControl: Number(group) === pid && (handled & stops) === stops,
    };
  },

  restore({ image, state, options, finish, pid }) {
    if (!state.terminal || options.fosterFds) return;
    const { modes, jobControl } = state.terminal;
    const [own, foreground, same] = [image.slot(), image.slot(), image.slot()];
    finish.attempt(SYS.getpgid, [0], own);
    finish.attempt(SYS.ioctl, [STDIN, C.TIOCGPGRP, foreground.address]);
    finish.add(C.PLAN_OP_COMPARE, [own.address, foreground.address, 4], '', { into: same });
    finish.ifLess(0, same, () => {
      if (modes.length > 0) finish.attempt(SYS.ioctl, [STDIN, C.TCSETS, modes]);
      // A shell takes the terminal back by its group's number, so it needs that group again.
      if (jobControl && options.isolation !== 'NONE') {
        finish.attempt(SYS.setpgid, [0, 0]);
        finish.attempt(SYS.ioctl, [STDIN, C.TIOCSPGRP, pid.address]);
      }
    });
  },
};
