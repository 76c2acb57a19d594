// Sequential reading and writing with a running checksum, for files and pipes alike.
import { crc32 } from 'node:zlib';
import { attempt, systemError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { pollFd, writeAt } from '../linux/fd.js';
import { native, trySyscall } from '../linux/native.js';
import { CHUNK_SIZE, cutShort } from './format.js';

/** Short, since a thread can be ended only between system calls. */
const POLL_MILLIS = 200;
const WORTH_A_THREAD = 256 * 1024;

/** Told how many bytes are done, and of how many. */
export type Progress = (done: bigint, total: bigint) => void;

/** zlib starts afresh when given a buffer with no memory behind it. */
const extend = (bytes: Buffer, crc: number): number => (bytes.length > 0 ? crc32(bytes, crc) : crc);

export class Input {
  crc = 0;
  private buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  private spare = Buffer.allocUnsafeSlow(CHUNK_SIZE);

  constructor(readonly fd: number) {}

  /** Fills `into`, or as much of it as there is left; returns that part. */
  readSome(into: Buffer): Buffer {
    let done = 0;
    while (done < into.length) {
      if (!pollFd(this.fd, C.POLLIN, POLL_MILLIS)) continue;
      const got = trySyscall(SYS.read, this.fd, into.subarray(done), into.length - done);
      if (got === 0) break;
      if (got < 0 && got !== -C.EAGAIN && got !== -C.EINTR) throw systemError('cannot read', -got);
      done += Math.max(0, got);
    }
    this.crc = extend(into.subarray(0, done), this.crc);
    return into.subarray(0, done);
  }

  /**
   * Passes `size` bytes to `use`, a piece at a time, with each piece's offset among them. A piece
   * stays as it is until `use` has returned for the next.
   */
  forEach(size: bigint, use: (piece: Buffer, offset: bigint) => void): void {
    for (let offset = 0n; offset < size; offset += BigInt(CHUNK_SIZE)) {
      const length = Math.min(CHUNK_SIZE, Number(size - offset));
      const piece = this.readSome(this.buffer.subarray(0, length));
      if (piece.length < length) throw cutShort();
      use(piece, offset);
      [this.buffer, this.spare] = [this.spare, this.buffer];
    }
  }

  /** Memory is taken only as the bytes arrive, whatever size is claimed. */
  read(size: number): Buffer {
    const pieces: Buffer[] = [];
    this.forEach(BigInt(size), (piece) => pieces.push(Buffer.from(piece)));
    return Buffer.concat(pieces);
  }
}

export function writeAll(fd: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) {
    const put = trySyscall(SYS.write, fd, bytes.subarray(done), bytes.length - done);
    if (put === -C.EAGAIN) pollFd(fd, C.POLLOUT, POLL_MILLIS);
    else if (put < 0 && put !== -C.EINTR) throw systemError('cannot write', -put);
    done += Math.max(0, put);
  }
}

/** Writes on another thread, so that reading and summing the next piece take no time. */
export class BackgroundWriter implements Disposable {
  private finish: (() => void) | undefined;

  constructor(private readonly fd: number) {}

  /** `bytes` must stay as they are until the next call returns. Without `offset`, they append. */
  write(bytes: Buffer, offset?: bigint): void {
    this.wait();
    const rest = (done: number): void => {
      if (offset === undefined) writeAll(this.fd, bytes.subarray(done));
      else writeAt(this.fd, bytes.subarray(done), offset + BigInt(done));
    };
    if (bytes.length < WORTH_A_THREAD) return rest(0);
    const call = offset === undefined ? SYS.write : SYS.pwrite64;
    const result = native.startSyscall(call, this.fd, bytes, bytes.length, offset ?? 0);
    // A failure shows again as the rest is written.
    this.finish = () => rest(Math.max(0, result()));
  }

  wait(): void {
    const { finish } = this;
    this.finish = undefined;
    finish?.();
  }

  /** Only for the way out after a failure. */
  [Symbol.dispose](): void {
    attempt(() => this.wait());
  }
}

/** Gathers small pieces into large writes. */
export class Output {
  crc = 0;
  private buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  private spare = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  private used = 0;
  private written = 0n;

  constructor(
    private readonly writer: BackgroundWriter,
    private readonly flushed: (written: bigint) => void,
  ) {}

  /** Has `fill` produce `size` bytes, a piece at a time. */
  produce(size: bigint, fill: (piece: Buffer, offset: bigint) => void): void {
    for (let offset = 0n; offset < size;) {
      const length = Math.min(CHUNK_SIZE - this.used, Number(size - offset));
      fill(this.buffer.subarray(this.used, this.used + length), offset);
      offset += BigInt(length);
      this.used += length;
      if (this.used === CHUNK_SIZE) this.flush();
    }
  }

  flush(): void {
    const bytes = this.buffer.subarray(0, this.used);
    this.crc = extend(bytes, this.crc);
    this.writer.write(bytes);
    [this.buffer, this.spare] = [this.spare, this.buffer];
    this.written += BigInt(this.used);
    this.used = 0;
    this.flushed(this.written);
  }
}
