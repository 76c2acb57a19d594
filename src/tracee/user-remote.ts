// Calls of the user's choosing, which unlike ours may block, or disturb an interrupted sleep.
import { ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { syscallName } from '../linux/names.js';
import { processEnded } from '../linux/ptrace.js';
import { pendingErrno } from '../linux/x86-64.js';
import type { Hold } from './hold.js';
import { registersForCopy } from './interrupted.js';
import { Remote, stepToSyscall, type RemoteArgument } from './remote.js';

/** These overwrite the thread's restart block. */
const SLEEPS: number[] = [
  SYS.nanosleep,
  SYS.clock_nanosleep,
  SYS.poll,
  SYS.futex,
  SYS.restart_syscall,
];

export class UserRemote extends Remote {
  constructor(
    private readonly hold: Hold,
    private readonly timeoutMillis: number,
  ) {
    super(hold.frozen.main, hold.memory, hold.stub);
  }

  callWithDeadline(number: number, args: readonly RemoteArgument[]): bigint {
    const { tracee } = this;
    if (SLEEPS.includes(number)) this.doWithoutRestartBlock();
    this.aim(this.stub.address('call'), number, args);
    stepToSyscall(tracee);
    tracee.resume('syscall');
    let stop = tracee.wait(this.timeoutMillis * 1000);
    const late = !stop;
    if (late) tracee.interrupt();
    while (!stop) stop = tracee.wait(this.timeoutMillis * 1000);
    if (stop.kind === 'gone') throw processEnded();
    const result = BigInt.asIntN(64, tracee.getRegister('rax'));
    if (!late || result >= 0n) return result;
    throw new ForkuError(
      'TIMEOUT',
      `${syscallName(number)} did not return in ${this.timeoutMillis} ms`,
    );
  }

  /** Has the program's own sleep start again, as a copy's would. */
  private doWithoutRestartBlock(): void {
    const { frozen, memory, sleepers, stub, pid } = this.hold;
    if (pendingErrno(frozen.main.registers) !== C.ERESTART_RESTARTBLOCK) return;
    const registers = registersForCopy(frozen.main, memory, sleepers.get(pid));
    frozen.main.registers = { ...registers, rax: BigInt.asUintN(64, BigInt(-C.ERESTARTNOHAND)) };
    stub.setWayBack(frozen.main.registers, this.signalMask);
  }
}
