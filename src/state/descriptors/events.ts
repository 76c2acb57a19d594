// eventfd, timerfd, signalfd and pidfd: each is a few numbers.
import { C, STRUCT, SYS } from '../../generated/abi.js';
import { syscall } from '../../linux/native.js';
import { Fields } from '../../linux/procfs.js';
import { pack, uint64 } from '../../linux/struct.js';
import { fromTimespec, packTimer, unpackTimer } from '../../linux/time.js';
import { SIGSET_SIZE } from '../../linux/x86-64.js';
import { isAnonymous, type DescriptorKind, type Survey } from './kind.js';

export const eventfdKind: DescriptorKind<'eventfd'> = {
  name: 'eventfd',

  matches: (found) => isAnonymous(found, 'eventfd'),

  capture({ info, number }, survey) {
    if (info.get('eventfd-semaphore') === undefined) {
      survey.note(number, 'before Linux 6.5, EFD_SEMAPHORE cannot be seen, and is lost');
    }
    const semaphore = info.number('eventfd-semaphore') === 1;
    return { state: { count: info.mask('eventfd-count'), semaphore }, label: 'eventfd' };
  },

  restore(group, rebuild) {
    for (const file of group) {
      const { count, semaphore } = file.eventfd;
      const fd = rebuild.open(file, SYS.eventfd2, [0, semaphore ? C.EFD_SEMAPHORE : 0]);
      if (count) rebuild.call(file, SYS.write, [fd, uint64(count), 8]);
      rebuild.deliver(file, fd);
    }
  },
};

/** The target's own reading, since it may be in a time namespace. */
function targetClock(clock: number, { caller }: Survey): bigint {
  const args = (out: bigint) => [clock, out];
  return fromTimespec(
    caller.query('cannot read a clock', SYS.clock_gettime, STRUCT.timespec.size, args),
  );
}

export const timerfdKind: DescriptorKind<'timerfd'> = {
  name: 'timerfd',

  matches: (found) => isAnonymous(found, 'timerfd'),

  capture({ fd }, survey) {
    const setting = pack(STRUCT.itimerspec);
    // This brings the count of a periodic timer up to date, so fdinfo is read after it.
    syscall('cannot read a timerfd', SYS.timerfd_gettime, fd.number, setting);
    const { remaining, interval } = unpackTimer(setting);
    const info = Fields.read(`/proc/self/fdinfo/${fd.number}`);
    const [clock, flags] = [info.number('clockid'), info.number('settime flags', 8)];
    const ticks = BigInt(info.get('ticks') ?? 0);
    const left = ticks && !interval ? 0n : remaining;
    const value = left && flags & C.TFD_TIMER_ABSTIME ? left + targetClock(clock, survey) : left;
    return { state: { clock, flags, ticks, value, interval }, label: 'timerfd' };
  },

  restore(group, rebuild) {
    for (const file of group) {
      const { clock, flags, ticks, value, interval } = file.timerfd;
      const fd = rebuild.open(file, SYS.timerfd_create, [clock, 0]);
      rebuild.deliver(file, fd);
      // Armed late, when the copy is in its time namespace and about to run.
      const [number, failure] = [rebuild.numberOf(file), rebuild.failure(file)];
      const setting = packTimer({ remaining: value, interval });
      rebuild.late.call(failure, SYS.timerfd_settime, [number, flags, setting, 0]);
      if (ticks)
        rebuild.late.call(failure, SYS.ioctl, [number, C.TFD_IOC_SET_TICKS, uint64(ticks)]);
    }
  },
};

export const signalfdKind: DescriptorKind<'signalfd'> = {
  name: 'signalfd',

  matches: (found) => isAnonymous(found, 'signalfd'),

  capture: ({ info }) => ({ state: { mask: info.mask('sigmask') }, label: 'signalfd' }),

  restore(group, rebuild) {
    for (const file of group) {
      const args = [-1, uint64(file.signalfd.mask), SIGSET_SIZE, 0];
      rebuild.deliver(file, rebuild.open(file, SYS.signalfd4, args));
    }
  },
};

export const pidfdKind: DescriptorKind<'pidfd'> = {
  name: 'pidfd',

  matches: (found) => isAnonymous(found, 'pidfd') || found.link.startsWith('pidfd:'),

  capture({ info, fd }, { capture }) {
    const pid = info.number('Pid');
    const self = pid === capture.hold.pid;
    // Only the pidfd itself names that very process, whatever becomes of its number.
    const handle = self ? 0 : capture.writer.hold(fd.move());
    return { state: { self, handle }, label: self ? 'pidfd of itself' : `pidfd of ${pid}` };
  },

  restore(group, rebuild) {
    const { restoration } = rebuild;
    for (const file of group) {
      const fd = file.pidfd.self
        ? rebuild.open(file, SYS.pidfd_open, [restoration.pid, 0])
        : restoration.gift({ kind: 'held', index: file.pidfd.handle });
      rebuild.deliver(file, fd);
    }
  },
};
