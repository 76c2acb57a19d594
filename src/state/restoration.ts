// A restore plan under construction. Each kind of state adds steps to the phases that suit it.
import { required } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import type { Isolation, Machine, Process, Rseq, Thread } from '../generated/proto.js';
import { MAX_RIGHTS, packRights } from '../linux/socket.js';
import { pack } from '../linux/struct.js';
import type { PlanImage } from '../plan/image.js';
import { Slot, Steps } from '../plan/steps.js';

/** All that a plan depends on, beside the snapshot. Plans are cached by it. */
export interface PlanOptions {
  share: boolean;
  inheritFds: number[];
  fosterFds: boolean;
  asCaptured: boolean;
  isolation: Isolation;
  /** Whether the plan gets a descriptor to hold for as long as it reads the template. */
  leased: boolean;
  /** With asCaptured: the foster's hard limits, which cannot be raised. */
  hardLimits?: bigint[];
  /** The content of timens_offsets, if the clocks would otherwise run backwards. */
  clockOffsets?: string;
  /** For a running foster; the launcher has none of this. */
  foster?: { rseq: Rseq | null; timers: number[] };
}

/** A descriptor that the monitor sends to the foster. */
export type Gift = { kind: 'layer' | 'held'; index: number } | { kind: 'channel' | 'lease' };

export interface ThreadPlan {
  readonly state: Thread;
  /** Its new id, from the `process` phase on for the main thread, and from `finish` for others. */
  readonly tid: Slot;
  /** Runs in the thread itself, before any thread enters the program. */
  readonly setup: Steps;
}

export class Restoration {
  // These can fail and be undone. `inherit` comes before we have opened anything.
  readonly inherit = new Steps();
  readonly receive = new Steps();
  readonly check = new Steps();
  readonly undo = new Steps();
  // From here on the foster is lost.
  readonly clear = new Steps();
  readonly memory = new Steps();
  /** The last in which gifts and helpers are open. */
  readonly process = new Steps();
  readonly descriptors = new Steps();
  /** After the threads have been started. */
  readonly finish = new Steps();

  readonly pid: Slot;
  readonly threads: ThreadPlan[];
  readonly gifts: Gift[] = [];
  /** Descriptors that only the restore needs. */
  readonly helpers: Slot[] = [];
  private readonly giftSlots = new Map<string, Slot>();
  private readonly giftBuffers: bigint[] = [];

  constructor(
    readonly image: PlanImage,
    readonly state: Process,
    readonly machine: Machine,
    readonly options: PlanOptions,
  ) {
    this.pid = image.slot();
    this.threads = state.threads.map((thread, index) => ({
      state: thread,
      tid: index === 0 ? this.pid : image.slot(),
      setup: new Steps(),
    }));
  }

  get mainThread(): ThreadPlan {
    return required(this.threads[0], 'main thread');
  }

  /** A slot for a descriptor opened before the commit, which a refusal closes. */
  descriptor(): Slot {
    const slot = this.image.slot();
    this.undo.close(slot);
    return slot;
  }

  /** The same, for one that is closed before the copy's descriptors take their numbers. */
  helper(): Slot {
    const slot = this.descriptor();
    this.helpers.push(slot);
    return slot;
  }

  gift(gift: Gift): Slot {
    const key = 'index' in gift ? `${gift.kind}${gift.index}` : gift.kind;
    let slot = this.giftSlots.get(key);
    if (slot) return slot;
    const position = (this.gifts.push(gift) - 1) % MAX_RIGHTS;
    if (position === 0) {
      this.giftBuffers.push(this.image.data(packRights(Array<number>(MAX_RIGHTS).fill(-1))));
    }
    slot = new Slot((this.giftBuffers.at(-1) ?? 0n) + BigInt(STRUCT.cmsghdr.size + 4 * position));
    this.giftSlots.set(key, slot);
    this.undo.close(slot);
    this.helpers.push(slot);
    return slot;
  }

  /** Adds the steps that receive the gifts, once all have been asked for. */
  receiveGifts(): void {
    const { image, receive } = this;
    const vector = pack(STRUCT.iovec, { iov_base: image.reserve(1), iov_len: 1 });
    this.giftBuffers.forEach((buffer, index) => {
      const count = Math.min(MAX_RIGHTS, this.gifts.length - index * MAX_RIGHTS);
      const size = STRUCT.cmsghdr.size + 4 * count;
      const where = { msg_iov: image.data(vector), msg_iovlen: 1, msg_control: buffer };
      const header = pack(STRUCT.msghdr, { ...where, msg_controllen: size });
      const args = [image.header('channel'), header, C.MSG_CMSG_CLOEXEC];
      receive.call('the monitor went away', SYS.recvmsg, args, { expect: 1 });
      receive.ifLess(new Slot(buffer + BigInt(size - 4)), 0, () =>
        receive.fail('the limit on open files is too low for the files that the snapshot maps'),
      );
    });
  }
}
