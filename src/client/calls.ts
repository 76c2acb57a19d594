// The monitor's calls, as promises. An aborted call rejects at once; the monitor may still finish it.
import { reportOf, type Report } from '../examine/report.js';
import { openSnapshot } from '../examine/source.js';
import { connect } from '../rpc/discovery.js';
import { reach } from '../rpc/reference.js';
import { toInfo, type SnapshotInfo } from './info.js';

export interface CallOptions {
  /** The monitor's directory. By default: $FORKU_MOUNT, ./sn, or the user's one monitor. */
  mount?: string;
  signal?: AbortSignal;
}

export interface SnapshotOptions extends CallOptions {
  /** What becomes of the process. The default is to resume it. */
  fate?: 'resume' | 'stop' | 'kill';
  /** Descriptors to leave out. */
  dropFds?: number[];
  /** Make later snapshots of the process store only the pages that changed. */
  track?: boolean;
}

const FATES = { resume: 'RESUME', stop: 'LEAVE_STOPPED', kill: 'KILL' } as const;

/** Captures another process. */
export async function snapshot(
  pid: number,
  name: string,
  options: SnapshotOptions = {},
): Promise<SnapshotInfo> {
  const { mount, signal, dropFds, track, fate = 'resume' } = options;
  using connection = connect(mount);
  const capture = { pid, name, dropFds, track, fate: FATES[fate] };
  return toInfo((await connection.call({ capture }, 'captured', { signal })).captured);
}

export async function list({ mount, signal }: CallOptions = {}): Promise<SnapshotInfo[]> {
  using connection = connect(mount);
  return (await connection.call({ list: {} }, 'listing', { signal })).listing.snapshots.map(toInfo);
}

/** The same as `forku inspect --json`. `path` is in a monitor's tree, or an image. */
export async function inspect(path: string, options: CallOptions = {}): Promise<Report> {
  using source = await openSnapshot(path, { ...options, purpose: 'describe' });
  return reportOf(source.view.state);
}

/** Frees a snapshot. Running copies are unaffected. */
export async function remove(path: string, { mount, signal }: CallOptions = {}): Promise<void> {
  const { connection, ref } = reach(path, mount);
  using _owner = connection;
  await connection.call({ remove: ref }, 'done', { signal });
}
