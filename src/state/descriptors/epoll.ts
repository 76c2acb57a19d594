// epoll instances, with their registrations.
import { C, STRUCT, SYS } from '../../generated/abi.js';
import { trySyscall } from '../../linux/native.js';
import { pack } from '../../linux/struct.js';
import { isAnonymous, obstacle, type DescriptorKind } from './kind.js';

const ENTRY = /^\s*(\d+) events:\s*(\w+) data:\s*(\w+)/;

export const epollKind: DescriptorKind<'epoll'> = {
  name: 'epoll',

  matches: (found) => isAnonymous(found, 'eventpoll'),

  capture({ info, number }, { capture: { hold } }) {
    const entries = info.lines('tfd:').map((line) => {
      const [, descriptor, events = '', data] = ENTRY.exec(line) ?? [];
      return {
        descriptor: Number(descriptor),
        events: parseInt(events, 16),
        data: BigInt(`0x${data}`),
      };
    });
    // A registration outlives its descriptor as long as the file is open somewhere.
    const seen = new Set<number>();
    for (const { descriptor } of entries) {
      const slot = pack(STRUCT.kcmp_epoll_slot, { efd: number, tfd: descriptor });
      const differs = trySyscall(SYS.kcmp, hold.pid, hold.pid, C.KCMP_EPOLL_TFD, descriptor, slot);
      if (differs !== 0 || seen.has(descriptor)) {
        throw obstacle(
          `an epoll that still watches a file whose descriptor ${descriptor} was closed`,
        );
      }
      seen.add(descriptor);
    }
    return { state: { entries }, label: 'epoll' };
  },

  restore(group, rebuild) {
    for (const file of group) {
      rebuild.deliver(file, rebuild.open(file, SYS.epoll_create1, [0]));
      const failure = rebuild.failure(file);
      // A registration is known by its descriptor's number, so these wait for the final ones.
      for (const { descriptor, events, data } of file.epoll.entries) {
        const event = pack(STRUCT.epoll_event, { events, data });
        const args = [rebuild.numberOf(file), C.EPOLL_CTL_ADD, descriptor, event];
        // What the foster brings may be closed, or a plain file, which epoll refuses.
        rebuild.late.call(failure, SYS.epoll_ctl, args, {
          optional: !rebuild.isRebuilt(descriptor),
        });
      }
    }
  },
};
