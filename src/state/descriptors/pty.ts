// Pseudo-terminals. An end whose other end stayed behind comes back hung up.
import { C, STRUCT, SYS } from '../../generated/abi.js';
import { ioctlInt } from '../../linux/fd.js';
import { trySyscall } from '../../linux/native.js';
import { cString, int32, pack } from '../../linux/struct.js';
import { readModes } from '../terminal.js';
import type { DescriptorKind, Found } from './kind.js';

const MULTIPLEXER = 0x502n;
const WINDOW_SIZE = 8;
const OPEN_FLAGS = C.O_NOCTTY | C.O_CLOEXEC;

function indexOf({ stat, link, info }: Found): string | undefined {
  if (!stat.isCharacterDevice()) return undefined;
  return stat.rdev === MULTIPLEXER ? info.get('tty-index') : /\/pts\/(\d+)/.exec(link)?.[1];
}

export const ptyKind: DescriptorKind<'pty'> = {
  name: 'pty',

  matches: (found) => !(found.flags & C.O_PATH) && indexOf(found) !== undefined,

  capture(found, survey) {
    const { number: fd } = found.fd;
    const master = found.stat.rdev === MULTIPLEXER;
    const window = Buffer.alloc(WINDOW_SIZE);
    trySyscall(SYS.ioctl, fd, C.TIOCGWINSZ, window);
    // A terminal cannot be peeked at.
    if (ioctlInt(fd, C.FIONREAD)) survey.note(found.number, "the terminal's unread input");
    const state = {
      master,
      modes: readModes(fd) ?? pack(STRUCT.termios),
      window,
      packets: master && ioctlInt(fd, C.TIOCGPKT) === 1,
      locked: master && ioctlInt(fd, C.TIOCGPTLCK) === 1,
    };
    const label = `pty ${master ? 'master' : 'slave'} ${indexOf(found)}`;
    return { state, label, group: `pty ${indexOf(found)}` };
  },

  isCutOff: (group) => group.every(({ pty }) => pty.master) || !group.some(({ pty }) => pty.master),

  restore(group, rebuild) {
    const leader = group.find(({ pty }) => pty.master) ?? group[0];
    if (!leader) return;
    const { modes, window, packets, locked } = leader.pty;
    const master = rebuild.open(leader, SYS.open, [cString('/dev/ptmx'), C.O_RDWR | OPEN_FLAGS]);
    const control = (request: number, value: Uint8Array): void =>
      rebuild.call(leader, SYS.ioctl, [master, request, value]);
    control(C.TIOCSPTLCK, int32(0));
    control(C.TCSETS, modes);
    control(C.TIOCSWINSZ, window);
    // A master reports a hang-up only once a slave has been opened and closed.
    if (!locked) rebuild.open(leader, SYS.ioctl, [master, C.TIOCGPTPEER, C.O_RDWR | OPEN_FLAGS]);
    for (const file of group.filter(({ pty }) => !pty.master)) {
      const flags = (file.flags & C.O_ACCMODE) | OPEN_FLAGS;
      rebuild.deliver(file, rebuild.open(file, SYS.ioctl, [master, C.TIOCGPTPEER, flags]));
    }
    if (packets) control(C.TIOCPKT, int32(1));
    if (locked) control(C.TIOCSPTLCK, int32(1));
    if (leader.pty.master) rebuild.deliver(leader, master);
  },
};
