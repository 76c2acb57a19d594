// The tree: control, socket, and PID/NAME for each snapshot.
import { ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import type { SnapshotRef } from '../generated/proto.js';
import { openPidfd } from '../linux/pidfd.js';
import type { Snapshot } from '../model/snapshot.js';
import { metadataText } from '../model/summary.js';
import { DEFAULT_OPTIONS } from '../rpc/wire.js';
import type { Attributes, FileSystem } from './fuse.js';
import { LineReader, parseControlLine, parseFosterLine } from './lines.js';
import { HIDDEN_PREFIX, MAX_NAME_BYTES, parsePid } from './names.js';
import type { Service, ViaTree } from './service.js';

const CONTROL = '/control';
const SOCKET = '/socket';
const BLOCK_SIZE = 4096;
const STAT_BLOCK_SIZE = 512n;

const USAGE = `To capture a process, write its id and a name here:

    echo "PID NAME" > control

The snapshot appears as PID/NAME. Run that file to start a copy, read it for its
metadata, or write the id of a running process to it to turn that into a copy.
`;

interface OpenFile {
  content: Buffer;
  lines: LineReader;
}

const failure = (errno: number): ForkuError => new ForkuError('BAD_REQUEST', '', errno);

/** Only the usual spelling of a number names a directory. */
function pidOf(path: string): number | undefined {
  const text = path.split('/')[1] ?? '';
  return text.startsWith('0') ? undefined : parsePid(text);
}

function refOf(path: string, errno: number = C.ENOENT): SnapshotRef {
  const [pid, name] = [pidOf(path), path.split('/')[2]];
  if (pid === undefined || name === undefined) throw failure(errno);
  return { pid, name };
}

export class Tree implements FileSystem {
  private readonly files = new Map<number, OpenFile>();
  private lastHandle = 0;
  private readonly started = Date.now();
  private readonly texts = new WeakMap<Snapshot, Buffer>();
  /** Files that libfuse may ask about although they are no snapshot: unlinked, or about to be one. */
  private readonly ghosts = new Set<string>();

  constructor(
    private readonly service: Service,
    private readonly socket: string,
    /** What runs a snapshot's file. */
    private readonly interpreter: string,
  ) {}

  getattr(path: string): Attributes | Promise<Attributes> {
    const { registry } = this.service;
    const plain = { size: 0, blocks: 0, time: this.started };
    if (path === CONTROL)
      return { ...plain, mode: C.S_IFREG | 0o600, size: this.controlText().length };
    if (path === SOCKET) return { ...plain, mode: C.S_IFLNK | 0o777, size: this.socket.length };
    const [pid, name] = [pidOf(path) ?? 0, path.split('/')[2]];
    if (path === '/' || (!name && registry.directory(pid)))
      return { ...plain, mode: C.S_IFDIR | 0o700 };
    const snapshot = name ? registry.find({ pid, name }) : undefined;
    const mode = C.S_IFREG | 0o700;
    if (snapshot) {
      const [blocks, time] = [snapshot.storedBytes / STAT_BLOCK_SIZE, snapshot.state.capturedAt];
      return {
        mode,
        size: this.textOf(snapshot).length,
        blocks: Number(blocks),
        time: Number(time),
      };
    }
    if (this.ghosts.has(path)) return { ...plain, mode };
    const promised = this.service.promisedFor(pid);
    if (promised) return promised.then(() => this.getattr(path));
    throw failure(C.ENOENT);
  }

  readdir(path: string): string[] {
    const { registry } = this.service;
    if (path === '/') return ['.', '..', 'control', 'socket', ...registry.pids().map(String)];
    return ['.', '..', ...(registry.directory(pidOf(path) ?? 0)?.keys() ?? [])];
  }

  readlink(): string {
    return this.socket;
  }

  statfs(): ReturnType<FileSystem['statfs']> {
    const { limit, used } = this.service.budget;
    const blocks = (bytes: bigint): number =>
      Math.min(2 ** 32 - 1, Math.floor(Number(bytes) / BLOCK_SIZE));
    return {
      blockSize: BLOCK_SIZE,
      blocks: blocks(limit),
      free: blocks(used < limit ? limit - used : 0n),
      nameMax: MAX_NAME_BYTES,
    };
  }

  open(path: string, flags: number): number {
    if (path === CONTROL) return this.newHandle(this.controlText(), 2);
    // Only the kernel's exec gets to see the line that makes this a script.
    if (flags & C.FMODE_EXEC) return this.newHandle(Buffer.from(`#!${this.interpreter} --\n`), 1);
    if (this.ghosts.has(path)) return this.newHandle(Buffer.alloc(0), 1);
    return this.newHandle(this.textOf(this.service.registry.get(refOf(path))), 1);
  }

  async create(path: string): Promise<number> {
    const ref = refOf(path, C.EACCES);
    await this.ask({ created: ref.name }, async (via) => {
      const answerEarly = (): void => {
        this.ghosts.add(path);
        via.answerEarly();
      };
      await this.capture(ref, { ...via, answerEarly }).finally(() => this.ghosts.delete(path));
    });
    return this.open(path, 0);
  }

  read(handle: number, position: number, length: number): Buffer {
    return this.fileOf(handle).content.subarray(position, position + length);
  }

  write(handle: number, path: string, bytes: Buffer): Promise<void> {
    return this.obey(path, () => this.fileOf(handle).lines.write(bytes));
  }

  flush(handle: number, path: string): Promise<void> {
    return this.obey(path, () => this.fileOf(handle).lines.end());
  }

  release(handle: number): void {
    this.files.delete(handle);
  }

  mkdir(path: string): void {
    const pid = pidOf(path);
    if (pid === undefined || path.lastIndexOf('/') > 0) throw failure(C.EINVAL);
    this.recorded(`cannot capture ${pid}`, () => openPidfd(pid).close());
    this.service.registry.makeDirectory(pid);
  }

  rmdir(path: string): void {
    this.service.registry.removeDirectory(pidOf(path) ?? 0);
  }

  async unlink(path: string): Promise<void> {
    if (path.includes(HIDDEN_PREFIX) && this.ghosts.delete(path)) return;
    await this.service.remove(refOf(path, C.EPERM));
  }

  async rename(from: string, to: string): Promise<void> {
    const [source, destination] = [refOf(from, C.EPERM), refOf(to, C.EPERM)];
    if (!destination.name.startsWith(HIDDEN_PREFIX) || !/\w{16}$/.test(to)) {
      await this.service.rename(source, destination);
      return;
    }
    await this.service.remove(source);
    this.ghosts.add(to);
  }

  private async obey(path: string, read: () => string[][]): Promise<void> {
    const written = this.service.directory + path;
    for (const words of this.recorded('cannot read the request', read)) {
      if (path === CONTROL) {
        const ref = this.recorded('cannot capture', () => parseControlLine(words));
        await this.ask({ written }, (via) => this.capture(ref, via));
      } else {
        const foster = this.recorded('cannot restore', () => parseFosterLine(words));
        const order = { snapshot: refOf(path), foster, caller: foster, options: DEFAULT_OPTIONS };
        await this.ask({ written }, (via) => this.service.restore(order, via));
      }
    }
  }

  private capture(ref: SnapshotRef, via: ViaTree): Promise<unknown> {
    return this.service.capture({ ...ref, fate: 'RESUME', dropFds: [], track: false }, via);
  }

  /** Waits for a request's outcome, unless its sender cannot be stopped before it has an answer. */
  private ask(request: Omit<ViaTree, 'answerEarly'>, start: (via: ViaTree) => Promise<unknown>) {
    return new Promise<void>((resolve, reject) => {
      start({ ...request, answerEarly: resolve }).then(() => resolve(), reject);
    });
  }

  private recorded<T>(context: string, action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw this.service.record(ForkuError.from(error).within(context));
    }
  }

  private newHandle(content: Buffer, words: number): number {
    this.lastHandle = (this.lastHandle % (2 ** 31 - 1)) + 1;
    this.files.set(this.lastHandle, { content, lines: new LineReader(words) });
    return this.lastHandle;
  }

  private fileOf(handle: number): OpenFile {
    const file = this.files.get(handle);
    if (!file) throw failure(C.EBADF);
    return file;
  }

  private textOf(snapshot: Snapshot): Buffer {
    const text = this.texts.get(snapshot) ?? Buffer.from(metadataText(snapshot.state));
    this.texts.set(snapshot, text);
    return text;
  }

  private controlText(): Buffer {
    const lines = this.service.failures.map(
      ({ at, message }) => `${at.toISOString()} ${message}\n`,
    );
    return Buffer.from(lines.length > 0 ? `${USAGE}\nLatest failures:\n${lines.join('')}` : USAGE);
  }
}
