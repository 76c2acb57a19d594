// The one place that knows fuse-native and its quirks.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { attempt, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import { Fd } from '../linux/fd.js';
import { isEnabled } from '../linux/features.js';

type Eventually<T> = T | Promise<T>;

export interface Attributes {
  mode: number;
  size: number;
  blocks: number;
  time: number;
}

/** Each operation throws a ForkuError to fail with its errno. A handle is never 0. */
export interface FileSystem {
  getattr(path: string): Eventually<Attributes>;
  readdir(path: string): Eventually<string[]>;
  readlink(path: string): string;
  statfs(): { blockSize: number; blocks: number; free: number; nameMax: number };
  open(path: string, flags: number): number;
  create(path: string): Promise<number>;
  read(handle: number, position: number, length: number): Buffer;
  write(handle: number, path: string, bytes: Buffer): Promise<void>;
  flush(handle: number, path: string): Promise<void>;
  release(handle: number): void;
  mkdir(path: string): void;
  rmdir(path: string): Eventually<void>;
  unlink(path: string): Eventually<void>;
  rename(from: string, to: string): Eventually<void>;
}

type Done = (result: number, value?: unknown) => void;

/**
 * Nothing is cached, since the RPC changes the tree behind the kernel's back. Without allow_other
 * only the owner gets in, which matters because fuse-native does not say who is calling.
 */
const OPTIONS = [
  ...['fsname=forku', 'subtype=forku', 'default_permissions', 'direct_io', 'atomic_o_trunc'],
  ...['entry_timeout=0', 'attr_timeout=0', 'negative_timeout=0'],
];

/** A handler that throws would end the process, and each must be answered exactly once. */
function answer<T>(
  done: Done,
  action: () => Eventually<T>,
  succeed = (value: T) => done(0, value),
) {
  const fail = (error: unknown): void => done(-ForkuError.from(error).errno);
  let result: Eventually<T>;
  try {
    result = action();
  } catch (error) {
    fail(error);
    return;
  }
  if (result instanceof Promise) result.then(succeed, fail);
  else succeed(result);
}

function operationsOf(tree: FileSystem): object {
  const owner = { uid: process.geteuid?.(), gid: process.getegid?.() };
  const getattr = (path: string, done: Done): void =>
    answer(
      done,
      () => tree.getattr(path),
      ({ time, ...rest }) => {
        done(0, { ...rest, ...owner, atime: time, mtime: time, ctime: time });
      },
    );
  const ignore = (...args: unknown[]): void => (args.at(-1) as Done)(0);
  return {
    getattr,
    readdir: (path: string, done: Done) => answer(done, () => tree.readdir(path)),
    readlink: (path: string, done: Done) => answer(done, () => tree.readlink(path)),
    statfs: (_path: string, done: Done) => {
      const { blockSize, blocks, free, nameMax } = tree.statfs();
      done(0, {
        bsize: blockSize,
        frsize: blockSize,
        blocks,
        bfree: free,
        bavail: free,
        namemax: nameMax,
      });
    },
    open: (path: string, flags: number, done: Done) => answer(done, () => tree.open(path, flags)),
    create: (path: string, _mode: number, done: Done) => answer(done, () => tree.create(path)),
    read: (
      _path: string,
      handle: number,
      out: Buffer,
      length: number,
      position: number,
      done: Done,
    ) =>
      answer(
        done,
        () => tree.read(handle, position, length),
        (bytes) => done(bytes.copy(out)),
      ),
    // The buffer is detached after the reply, so the tree gets its own.
    write: (path: string, handle: number, bytes: Buffer, length: number, _at: number, done: Done) =>
      answer(
        done,
        () => tree.write(handle, path, Buffer.from(bytes.subarray(0, length))),
        () => done(length),
      ),
    flush: (path: string, handle: number, done: Done) =>
      answer(done, () => tree.flush(handle, path)),
    release: (_path: string, handle: number, done: Done) =>
      answer(done, () => tree.release(handle)),
    mkdir: (path: string, _mode: number, done: Done) => answer(done, () => tree.mkdir(path)),
    rmdir: (path: string, done: Done) => answer(done, () => tree.rmdir(path)),
    unlink: (path: string, done: Done) => answer(done, () => tree.unlink(path)),
    rename: (from: string, to: string, done: Done) => answer(done, () => tree.rename(from, to)),
    // `>` and touch ask for these.
    ...{ truncate: ignore, ftruncate: ignore, utimens: ignore },
  };
}

async function loadLibrary() {
  try {
    return (await import('fuse-native')).default;
  } catch (error) {
    const lacking = String(error).includes('libfuse');
    throw lacking
      ? new ForkuError('UNSUPPORTED', 'libfuse.so.2 is missing; install libfuse2')
      : error;
  }
}

/** Why this user cannot mount a tree, with the remedy; undefined if nothing is known against it. */
export async function fuseObstacle(): Promise<string | undefined> {
  using device = isEnabled('fuse') ? attempt(() => Fd.open('/dev/fuse', C.O_RDWR)) : undefined;
  if (!device) return '/dev/fuse cannot be opened; give this user or container access to it';
  try {
    await loadLibrary();
    await promisify(execFile)('fusermount', ['-V']);
    return undefined;
  } catch (error) {
    return error instanceof ForkuError ? error.message : 'fusermount is missing; install fuse3';
  }
}

export async function mount(directory: string, tree: FileSystem): Promise<void> {
  const Fuse = await loadLibrary();
  // A capture may take longer than any timeout.
  const fuse = new Fuse(directory, operationsOf(tree), { timeout: false });
  // Its own spelling of options drops zeros, and has no direct_io.
  fuse._fuseOptions = () => `-o${OPTIONS.join(',')}`;
  await promisify(fuse.mount.bind(fuse))();
}

/** Not fuse-native's own, which passes the path through a shell. */
export async function unmount(directory: string): Promise<void> {
  await promisify(execFile)('fusermount', ['-u', '-z', '--', directory], { cwd: '/' });
}
