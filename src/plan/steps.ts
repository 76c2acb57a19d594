// A list of steps for the parasite. See native/include/plan.h.
import { C } from '../generated/abi.js';

/** A place in the plan whose content is known only as the plan runs. */
export class Slot {
  constructor(
    readonly address: bigint,
    readonly bits: 32 | 64 = 32,
  ) {}
}

/** Bytes stand for their address in the plan, a slot for its content, a list for its first step. */
export type Argument = number | bigint | Uint8Array | Slot | Steps;

export interface Step {
  op: number;
  number: number;
  args: readonly Argument[];
  /** What to tell the user if it fails. The errno's words are added. */
  failure: string;
  options: StepOptions;
}

export interface StepOptions {
  /** Gets the result, or the negative errno of an optional step. */
  into?: Slot;
  expect?: number | bigint;
  optional?: boolean;
}

export class Steps {
  readonly steps: Step[] = [];

  add(op: number, args: readonly Argument[], failure = '', options: StepOptions = {}, number = 0) {
    this.steps.push({ op, number, args, failure, options });
  }

  call(failure: string, number: number, args: readonly Argument[], options?: StepOptions): void {
    this.add(C.PLAN_OP_SYSCALL, args, failure, options, number);
  }

  /** A system call that may fail. */
  attempt(number: number, args: readonly Argument[], into?: Slot): void {
    this.call('', number, args, { optional: true, into });
  }

  /** Stores `a * b + c` as 64 bits. */
  compute(to: bigint, a: Argument, b: Argument, c: Argument): void {
    this.add(C.PLAN_OP_COMPUTE, [to, a, b, c]);
  }

  copy(to: bigint, from: bigint | Uint8Array, length: number): void {
    this.add(C.PLAN_OP_COPY, [to, from, length]);
  }

  /** Gives 1 if the memory at `address` holds `bytes`, else 0. */
  compare(address: bigint, bytes: Uint8Array, options: StepOptions, failure = ''): void {
    this.add(C.PLAN_OP_COMPARE, [address, bytes, bytes.length], failure, options);
  }

  fail(failure: string): void {
    this.add(C.PLAN_OP_COPY, [0, 0, 0], failure, { expect: 1 });
  }

  /** Closes the descriptor in `slot`, unless that has been done. */
  close(slot: Slot): void {
    this.add(C.PLAN_OP_CLOSE, [slot.address]);
  }

  /** The steps that `body` adds run only if `a < b`. */
  ifLess(a: Argument, b: Argument, body: () => void): void {
    this.add(C.PLAN_OP_BRANCH, [a, b, 2]);
    const skip = [0, 1, 0];
    this.add(C.PLAN_OP_BRANCH, skip);
    const first = this.steps.length;
    body();
    skip[2] = this.steps.length - first + 1;
  }

  /** The steps that `body` adds run once, and again for as long as `a < b`. */
  repeatWhileLess(a: Argument, b: Argument, body: () => void): void {
    const first = this.steps.length;
    body();
    this.add(C.PLAN_OP_BRANCH, [a, b, first - this.steps.length]);
  }

  append(list: Steps): void {
    for (const step of list.steps) this.steps.push(step);
  }

  static join(...lists: readonly Steps[]): Steps {
    const joined = new Steps();
    for (const list of lists) joined.append(list);
    return joined;
  }
}
