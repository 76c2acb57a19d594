// A program's capture of itself.
import { ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Reply, Resumed } from '../generated/proto.js';
import { trySyscall } from '../linux/native.js';
import { connect } from '../rpc/discovery.js';
import { toInfo, type SnapshotInfo } from './info.js';
import { refreshStdio, stdioKinds } from './stdio.js';

export interface SelfSnapshotOptions {
  /** The monitor's directory. */
  mount?: string;
  /** Descriptors to leave out. */
  dropFds?: number[];
  /** The call blocks, so this is heeded only before it starts. */
  signal?: AbortSignal;
  /** Told of the new snapshot, in the original. */
  onCaptured?: (snapshot: SnapshotInfo) => void;
}

type Hook = () => void;

const beforeHooks: Hook[] = [];
const afterHooks: Hook[] = [];

function register(hooks: Hook[], hook: Hook): () => void {
  const entry = (): void => hook();
  hooks.push(entry);
  return () => void (hooks.includes(entry) && hooks.splice(hooks.indexOf(entry), 1));
}

/** Runs `hook` before each `snapshotSelf`, the latest first. Returns what takes it off again. */
export function beforeCapture(hook: Hook): () => void {
  return register(beforeHooks, hook);
}

/** Runs `hook` in each copy, the earliest first. Returns what takes it off again. */
export function afterRestore(hook: Hook): () => void {
  return register(afterHooks, hook);
}

function ask(name: string, { mount, dropFds }: SelfSnapshotOptions): Reply {
  using connection = connect(mount);
  // Under Yama, the monitor may trace only a process that has named it. Elsewhere this fails.
  trySyscall(SYS.prctl, C.PR_SET_PTRACER, connection.monitorPid);
  try {
    connection.send({ captureSelf: { name, fd: connection.socket.number, dropFds } });
    return connection.receive().reply;
  } finally {
    trySyscall(SYS.prctl, C.PR_SET_PTRACER, 0);
  }
}

/** Replaces all that Node has cached about the process. */
function becomeCopy(resumed: Resumed): void {
  const text = (bytes: Uint8Array): string => Buffer.from(bytes).toString();
  // After the program's own name, which `node -e` does not have.
  const kept = process.execArgv.some((flag) => /^(-e|-p|--eval|--print)/.test(flag)) ? 1 : 2;
  process.argv.splice(kept, Infinity);
  for (const argument of resumed.arguments) process.argv.push(text(argument));
  for (const key of Object.keys(process.env)) delete process.env[key];
  for (const [, key, value] of resumed.environment.map(
    (entry) => /^([^=]+)=(.*)$/s.exec(text(entry)) ?? [],
  )) {
    if (key) process.env[key] ??= value;
  }
  Object.defineProperty(process, 'pid', { value: trySyscall(SYS.getpid) });
  process.chdir('.');
}

/**
 * Captures this process as DIR/PID/name. Like fork(), it returns more than once: false in the
 * original, and true in each copy, which has its own process.argv, process.env, directory and stdio.
 */
export function snapshotSelf(name: string, options: SelfSnapshotOptions = {}): boolean {
  options.signal?.throwIfAborted();
  for (const hook of beforeHooks.toReversed()) hook();
  const kinds = stdioKinds();
  const reply = ask(name, options);
  if (reply.result === 'captured') {
    options.onCaptured?.(toInfo(reply.captured));
    return false;
  }
  if (reply.result !== 'resumed')
    throw new ForkuError('SYSTEM', 'the monitor gave an unknown answer');
  becomeCopy(reply.resumed);
  refreshStdio(kinds);
  for (const hook of [...afterHooks]) hook();
  return true;
}
