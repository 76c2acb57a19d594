// What a kind of open file has to work with as it adds its steps to a plan.
import { C, STRUCT, SYS } from '../../generated/abi.js';
import type { Descriptor, OpenFile } from '../../generated/proto.js';
import { int32 } from '../../linux/struct.js';
import type { PlanImage } from '../../plan/image.js';
import { Slot, Steps, type Argument } from '../../plan/steps.js';
import type { Restoration } from '../restoration.js';
import { restoreLocks } from './locks.js';

const STATUS_FLAGS = C.O_APPEND | C.O_NONBLOCK | C.O_ASYNC | C.O_DIRECT | C.O_NOATIME;

export class Rebuild {
  readonly image: PlanImage;
  /** Before the commit, where a failure is a refusal. */
  readonly steps: Steps;
  /** After every descriptor has taken its number. */
  readonly late = new Steps();
  /** Where each descriptor waits to take its number. */
  readonly placed = new Map<Descriptor, Slot>();
  /** Room for a struct stat. */
  readonly stat: bigint;
  private readonly rebuilt: Set<number>;
  private temporaries: Slot[] = [];
  private readonly spare: Slot[] = [];

  constructor(
    readonly restoration: Restoration,
    private readonly users: ReadonlyMap<OpenFile, Descriptor[]>,
  ) {
    this.image = restoration.image;
    this.steps = restoration.check;
    this.stat = this.image.reserve(STRUCT.stat.size);
    this.rebuilt = new Set([...users.values()].flat().map(({ number }) => number));
  }

  /** The lowest of the file's descriptors. */
  numberOf(file: OpenFile): number {
    return this.users.get(file)?.[0]?.number ?? -1;
  }

  /** Whether the copy's descriptor `number` is the same kind of thing that the target's was. */
  isRebuilt(number: number): boolean {
    return this.rebuilt.has(number);
  }

  failure(file: OpenFile, reason = 'cannot be rebuilt'): string {
    const number = this.numberOf(file);
    return `descriptor ${number} (${file.label}) ${reason}; --inherit-fd ${number} replaces it`;
  }

  /** A slot for a descriptor that is closed once the group is done. */
  temporary(): Slot {
    const slot = this.spare.pop() ?? this.restoration.descriptor();
    this.temporaries.push(slot);
    return slot;
  }

  /** Makes a call that returns a descriptor, as a temporary. */
  open(file: OpenFile, number: number, args: readonly Argument[], reason?: string): Slot {
    const into = this.temporary();
    this.steps.call(this.failure(file, reason), number, args, { into });
    return into;
  }

  /** Makes a call that stores two descriptors at its last argument, as temporaries. */
  openPair(file: OpenFile, number: number, args: (out: bigint) => Argument[]): [Slot, Slot] {
    const out = this.image.data(Buffer.concat([int32(-1), int32(-1)]));
    const ends: [Slot, Slot] = [this.temporary(), this.temporary()];
    this.steps.call(this.failure(file), number, args(out));
    ends.forEach((end, index) => this.steps.copy(end.address, out + BigInt(4 * index), 4));
    return ends;
  }

  /** A new open file for the same inode as `source`. */
  reopen(file: OpenFile, source: Slot, flags: number): Slot {
    const path = this.image.numberedPath(this.steps, '/proc/self/fd/', source);
    return this.open(file, SYS.open, [path, flags & ~C.O_NOFOLLOW]);
  }

  call(file: OpenFile, number: number, args: readonly Argument[], reason?: string): void {
    this.steps.call(this.failure(file, reason), number, args);
  }

  /** `source` is the finished open file: give it its flags, locks and descriptors. */
  deliver(file: OpenFile, source: Slot): void {
    if (!(file.flags & C.O_PATH)) {
      if (file.signalsSelf) this.call(file, SYS.fcntl, [source, C.F_SETOWN, this.restoration.pid]);
      if (file.signal) this.call(file, SYS.fcntl, [source, C.F_SETSIG, file.signal]);
      this.call(file, SYS.fcntl, [source, C.F_SETFL, file.flags & STATUS_FLAGS]);
    }
    restoreLocks(file, source, this);
    for (const descriptor of this.users.get(file) ?? []) {
      this.duplicate(this.steps, descriptor, source, this.failure(file));
    }
  }

  /** The duplicate's number is at least the final one, which lets them be placed in order. */
  duplicate(steps: Steps, descriptor: Descriptor, source: Argument, failure: string): void {
    const into = this.restoration.descriptor();
    steps.call(failure, SYS.fcntl, [source, C.F_DUPFD_CLOEXEC, descriptor.number], { into });
    this.placed.set(descriptor, into);
  }

  endGroup(): void {
    for (const slot of this.temporaries) this.steps.close(slot);
    this.spare.push(...this.temporaries);
    this.temporaries = [];
  }
}
