import { C } from '../generated/abi.js';
import type { Fate } from '../generated/proto.js';
import type { Fd } from '../linux/fd.js';
import { openPidfd, sendSignal } from '../linux/pidfd.js';

/**
 * For a snapshot that is complete only once it is on disk. The capture leaves the target stopped;
 * this then gives it its real fate, or lets it go on if the snapshot could not be saved.
 */
export class DeferredFate implements Disposable {
  private readonly pidfd: Fd;
  private signal = 0;

  constructor(
    pid: number,
    private readonly fate: Fate,
  ) {
    this.pidfd = openPidfd(pid);
  }

  captured(wasStopped: boolean): void {
    this.signal = wasStopped ? 0 : C.SIGCONT;
  }

  saved(): void {
    this.signal = this.fate === 'KILL' ? C.SIGKILL : 0;
  }

  [Symbol.dispose](): void {
    if (this.signal) sendSignal(this.pidfd, this.signal);
    this.pidfd.close();
  }
}
