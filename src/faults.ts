// Named points at which a test can make capture or restore fail. FORKU_FAULT=point:error makes
// the point throw, once in each thread; FORKU_FAULT=point:kill makes it kill the monitor.
import { ForkuError } from './errors.js';

export const FAULT_POINTS = [
  'capture-scouted',
  'capture-frozen',
  'capture-in-thread',
  'capture-observed',
  'capture-intermediate',
  'capture-forked',
  'capture-released',
  'capture-examined',
  'capture-drained',
  'restore-frozen',
  'restore-mapped',
  'restore-connected',
  'restore-checked',
  'restore-threads-ended',
  'restore-committed',
  'launch-planned',
  'launch-paged',
  'launch-replied',
] as const;

let [armed, action] = process.env.FORKU_FAULT?.split(':') ?? [];

export function isFaultArmed(): boolean {
  return Boolean(armed);
}

export function faultPoint(name: (typeof FAULT_POINTS)[number]): void {
  if (name !== armed) return;
  if (action === 'kill') process.kill(process.pid, 'SIGKILL');
  armed = action = undefined;
  throw new ForkuError('SYSTEM', `fault injected at ${name}`);
}
