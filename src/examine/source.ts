// Opens SNAPSHOT, which is a path in a monitor's tree or an image.
import { statSync } from 'node:fs';
import { Cleanup } from '../cleanup.js';
import { attempt, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import type { SnapshotRef } from '../generated/proto.js';
import { ImageReader } from '../image/read.js';
import { Fd } from '../linux/fd.js';
import { receiveDescriptors } from '../linux/rights.js';
import type { SnapshotView } from '../model/snapshot.js';
import { isInTree, reach } from '../rpc/reference.js';
import { STATE } from '../rpc/wire.js';

export interface Source extends Disposable {
  view: SnapshotView;
  ref: SnapshotRef;
}

export interface SourceOptions {
  mount?: string;
  signal?: AbortSignal;
  /** What is wanted of an image: `describe` reads only its metadata, and gives no descriptors. */
  purpose: 'describe' | 'examine' | 'run';
}

async function openInTree(path: string, { mount, signal }: SourceOptions, cleanup: Cleanup) {
  const { connection, ref } = reach(path, mount);
  cleanup.use(connection);
  const { opened } = await connection.call({ open: ref }, 'opened', { signal });
  const fds: number[] = [];
  for (const fd of receiveDescriptors(connection.socket.number, opened.layers + opened.held)) {
    fds.push(cleanup.use(fd).number);
  }
  const [layers, held] = [fds.slice(0, opened.layers), fds.slice(opened.layers)];
  return { ref, view: { state: STATE.decode(opened.state), layers, held } };
}

function openImage(path: string, { purpose }: SourceOptions, cleanup: Cleanup) {
  const reader = new ImageReader(cleanup.use(Fd.open(path, C.O_RDONLY)).number);
  const bare = { state: reader.state, layers: [], held: [] };
  return { ref: reader.ref, view: purpose === 'describe' ? bare : reader.view(cleanup, purpose) };
}

export async function openSnapshot(path: string, options: SourceOptions): Promise<Source> {
  const cleanup = new Cleanup();
  try {
    options.signal?.throwIfAborted();
    const isImage = attempt(() => statSync(path))?.isFile() && !isInTree(path);
    const opened = isImage
      ? openImage(path, options, cleanup)
      : await openInTree(path, options, cleanup);
    return { ...opened, [Symbol.dispose]: () => cleanup[Symbol.dispose]() };
  } catch (error) {
    cleanup[Symbol.dispose]();
    throw options.signal?.aborted ? error : ForkuError.from(error).within(`cannot read ${path}`);
  }
}
