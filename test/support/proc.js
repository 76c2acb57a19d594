// What /proc says about a process.
import { readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { attempt } from '../../dist/errors.js';
import { until } from './wait.js';

/** The text of /proc/PID/FILE, or '' once the process is gone. */
export function procFile(pid, file) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return '';
    throw error;
  }
}

/** One field of /proc/PID/status, such as `TracerPid`. */
export const statusField = (pid, field) =>
  new RegExp(`^${field}:\\s*(.*)$`, 'm').exec(procFile(pid, 'status'))?.[1];

/** The state letter (R, S, T, Z...), or undefined once the process is gone. */
export const stateOf = (pid) => statusField(pid, 'State')?.[0];

export const hasEnded = (pid) => [undefined, 'Z', 'X'].includes(stateOf(pid));

export const threadsOf = (pid) => readdirSync(`/proc/${pid}/task`).map(Number);

const allProcesses = () => readdirSync('/proc').map(Number).filter(Boolean);

export const childrenOf = (pid) =>
  allProcesses().filter((other) => statusField(other, 'PPid') === String(pid));

/** The live processes whose working directory is `dir`. A doppelganger has its target's. */
export const processesIn = (dir) =>
  allProcesses().filter((pid) => attempt(() => readlinkSync(`/proc/${pid}/cwd`)) === dir);

export const descriptorCount = (pid) => readdirSync(`/proc/${pid}/fd`).length;

export const pagersOf = (pid) =>
  childrenOf(pid).filter(
    (child) => procFile(child, 'comm') === 'forku-pager\n' && !hasEnded(child),
  );

/** Waits for every thread of a process to end. */
export const untilEnded = (pid) =>
  until(`process ${pid} to end`, () => hasEnded(pid) && !(statusField(pid, 'Threads') > 1));

export const untilState = (pid, state) =>
  until(
    () => `process ${pid} to go from state ${stateOf(pid)} to ${state}`,
    () => stateOf(pid) === state,
  );

/** Waits until the main thread sleeps in a system call. */
export const untilBlocked = (pid) => untilState(pid, 'S');

/** A PID that no process can ever have. */
export const unusedPid = () => Number(readFileSync('/proc/sys/kernel/pid_max', 'utf8'));

/** Whether `dir` is a mount point. Never touches the mount, which may be stale. */
export function isMounted(dir) {
  const unescape = (text) =>
    text.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(parseInt(octal, 8)));
  return procFile('self', 'mountinfo')
    .split('\n')
    .some((line) => unescape(line.split(' ')[4] ?? '') === dir);
}

/** Sends SIGKILL to a process or group that may have ended already. */
export function killIfAlive(id) {
  try {
    process.kill(id, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

/** Ends an indirect child, such as a daemon, when `t` ends, unless its PID has been reused. */
export function adopt(t, pid) {
  const START_TIME = 19; // Counted from the field after the command name.
  const startTime = () => procFile(pid, 'stat').split(') ').at(-1).split(' ')[START_TIME];
  const born = startTime();
  t.teardown(() => {
    if (born !== undefined && startTime() === born) killIfAlive(pid);
  });
  return pid;
}
