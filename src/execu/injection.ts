// A plan, mapped into a running foster and run there under ptrace.
import { attempt, errnoInWords, ForkuError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { int32, readField, uint64, unpack } from '../linux/struct.js';
import { messageAt, type ListName } from '../plan/image.js';
import { PARASITE } from '../plan/parasite.js';
import type { Hold } from '../tracee/hold.js';
import { stepToSyscall, type Remote } from '../tracee/remote.js';
import type { Plan } from './plan.js';

const HEADER = STRUCT.plan_header;

/** The failure that a struct plan_outcome tells of, if any. */
export function failureOf(plan: Plan, outcome: Buffer): ForkuError | undefined {
  const { message, error } = unpack(STRUCT.plan_outcome, outcome);
  if (!message) return undefined;
  const words = messageAt(plan, Number(message));
  if (!error) return new ForkuError('REFUSED', words);
  return new ForkuError('REFUSED', `${words}: ${errnoInWords(Number(error))}`, Number(error));
}

export class Injection implements Disposable {
  private readonly header: bigint;
  private undoable = true;

  constructor(
    private readonly plan: Plan,
    private readonly hold: Hold,
    private readonly remote: Remote,
    vdso: bigint,
  ) {
    const { address, size, bytes } = plan;
    this.header = address + BigInt(C.PLAN_CODE_SIZE);
    remote.map(size, address);
    hold.memory.write(address, bytes);
    hold.memory.write(this.header + BigInt(HEADER.fields.foster_vdso.offset), uint64(vdso));
    const code = [address, C.PLAN_CODE_SIZE, C.PROT_READ | C.PROT_EXEC];
    remote.call('cannot run code in the foster', SYS.mprotect, ...code);
  }

  /** The number, in the foster, of a descriptor that the plan has opened. */
  descriptor(field: 'channel_peer' | 'userfault'): number {
    return Number(readField(this.hold.memory.read(this.header, HEADER.size), HEADER.fields[field]));
  }

  run(list: Exclude<ListName, 'commit'>): void {
    const { plan, hold, remote } = this;
    const outcome = this.header + BigInt(HEADER.fields.outcome.offset);
    hold.memory.write(outcome, int32(0));
    remote.jump(
      plan.address + PARASITE.injected,
      this.listAddress(list),
      hold.stub.address('leave'),
    );
    // The marker is a system call, so it is seen twice: on the way in and on the way out.
    do stepToSyscall(remote.tracee);
    while (remote.tracee.getRegister('rip') !== plan.address + PARASITE.marker);
    stepToSyscall(remote.tracee);
    const failure = failureOf(plan, hold.memory.read(outcome, STRUCT.plan_outcome.size));
    if (failure) throw failure;
  }

  /** The main thread runs the rest of the plan as soon as it is let go. */
  commit(): void {
    this.undoable = false;
    this.remote.jump(this.plan.address + PARASITE.commit, this.listAddress('commit'));
    this.remote.abandon();
  }

  /** From our own bytes: the foster may have written to its. */
  private listAddress(list: ListName): bigint {
    return readField(this.plan.bytes.subarray(C.PLAN_CODE_SIZE), HEADER.fields[list]);
  }

  [Symbol.dispose](): void {
    if (this.undoable) attempt(() => this.run('undo'));
  }
}
