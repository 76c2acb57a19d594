import { native } from '../linux/native.js';
import { Fields, listNumbers, tryReadProc } from '../linux/procfs.js';

/** As PID 1 we inherit orphans, which Node would leave as zombies. `isOurs` names its children. */
export function reapOrphans(isOurs: (pid: number) => boolean): void {
  if (process.pid !== 1) return;
  process.on('SIGCHLD', () => {
    for (const pid of listNumbers('/proc')) {
      const status = new Fields(tryReadProc(`/proc/${pid}/status`) ?? '');
      const isZombie = status.number('PPid') === 1 && status.get('State')?.startsWith('Z');
      if (isZombie && !isOurs(pid)) native.waitFor(pid, 0);
    }
  });
}
