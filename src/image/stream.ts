// Sequential reading and writing with a running checksum, for files and pipes alike.
import { crc32 } from 'node:zlib';
import { systemError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import { pollFd } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { CHUNK_SIZE, cutShort } from './format.js';

/** Short, since a thread can be ended only between system calls. */
const POLL_MILLIS = 200;

/** Told how many bytes are done, and of how many. */
export type Progress = (done: bigint, total: bigint) => void;

export class Input {
  crc = 0;
  private readonly buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE);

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
    this.crc = crc32(into.subarray(0, done), this.crc);
    return into.subarray(0, done);
  }

  /** Passes `size` bytes to `use`, a piece at a time, with each piece's offset among them. */
  forEach(size: bigint, use: (piece: Buffer, offset: bigint) => void): void {
    for (let offset = 0n; offset < size; offset += BigInt(CHUNK_SIZE)) {
      const length = Math.min(CHUNK_SIZE, Number(size - offset));
      const piece = this.readSome(this.buffer.subarray(0, length));
      if (piece.length < length) throw cutShort();
      use(piece, offset);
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

/** Gathers small pieces into large writes. */
export class Output {
  crc = 0;
  private readonly buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE);
  private used = 0;
  private written = 0n;

  constructor(
    private readonly fd: number,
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
    this.crc = crc32(bytes, this.crc);
    writeAll(this.fd, bytes);
    this.written += BigInt(this.used);
    this.used = 0;
    this.flushed(this.written);
  }
}
