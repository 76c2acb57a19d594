import { C, STRUCT, SYS } from '../generated/abi.js';
import { ForkuError, systemError } from '../errors.js';
import { syscall, trySyscall } from './native.js';
import { cString, pack, readField } from './struct.js';

/** Owns a descriptor. */
export class Fd implements Disposable {
  constructor(private held: number) {}

  static open(path: string | Uint8Array, flags: number, mode = 0): Fd {
    const fd = trySyscall(SYS.open, cString(path), flags | C.O_CLOEXEC | C.O_NOCTTY, mode);
    if (fd < 0) throw systemError(`cannot open ${Buffer.from(path).toString()}`, -fd);
    return new Fd(fd);
  }

  static memory(name: string): Fd {
    const flags = C.MFD_CLOEXEC | C.MFD_ALLOW_SEALING;
    return new Fd(syscall('cannot create a memory file', SYS.memfd_create, cString(name), flags));
  }

  /** A memory file with this content, and of a fixed size. */
  static holding(name: string, content: Uint8Array, seals: number = C.F_SEAL_WRITE): Fd {
    using fd = Fd.memory(name);
    writeAt(fd.number, content, 0n);
    seal(fd.number, seals);
    return fd.move();
  }

  get number(): number {
    if (this.held < 0) throw new ForkuError('SYSTEM', 'use of a closed descriptor', C.EBADF);
    return this.held;
  }

  /** A new open file description for the same file. */
  reopen(flags: number): Fd {
    return Fd.open(`/proc/self/fd/${this.number}`, flags);
  }

  /** Gives up ownership. */
  release(): number {
    const number = this.number;
    this.held = -1;
    return number;
  }

  /** Passes ownership on, out of a `using`. */
  move(): Fd {
    return new Fd(this.release());
  }

  close(): void {
    if (this.held >= 0) closeFd(this.release());
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

export function closeFd(fd: number): void {
  trySyscall(SYS.close, fd);
}

export function seal(fd: number, seals: number): void {
  const always = C.F_SEAL_GROW | C.F_SEAL_SHRINK | C.F_SEAL_SEAL;
  syscall('cannot seal a memory file', SYS.fcntl, fd, C.F_ADD_SEALS, seals | always);
}

export function writeAt(fd: number, bytes: Uint8Array, offset: bigint): void {
  for (let done = 0; done < bytes.length;) {
    const rest = bytes.subarray(done);
    done += syscall('cannot write', SYS.pwrite64, fd, rest, rest.length, offset + BigInt(done));
  }
}

/** Fills `buffer`, or as much of it as the file has; returns that part. */
export function readAt(fd: number, buffer: Buffer, offset: bigint): Buffer {
  let done = 0;
  for (let got = 1; got > 0 && done < buffer.length; done += got) {
    const rest = buffer.subarray(done);
    got = syscall('cannot read', SYS.pread64, fd, rest, rest.length, offset + BigInt(done));
  }
  return buffer.subarray(0, done);
}

/** The events, of `events` and those always reported, that `fd` has within `millis`. */
export function pollFd(fd: number, events: number, millis = 0): number {
  const request = pack(STRUCT.pollfd, { fd, events });
  while (trySyscall(SYS.poll, request, 1, millis) === -C.EINTR);
  return Number(readField(request, STRUCT.pollfd.fields.revents));
}

/** An ioctl that yields an int; undefined if it fails. */
export function ioctlInt(fd: number, request: number): number | undefined {
  const value = Buffer.alloc(4);
  return trySyscall(SYS.ioctl, fd, request, value) < 0 ? undefined : value.readInt32LE();
}

export function makePipe(flags = 0): [Fd, Fd] {
  const ends = Buffer.alloc(8);
  syscall('cannot create a pipe', SYS.pipe2, ends, flags | C.O_CLOEXEC);
  return [new Fd(ends.readInt32LE(0)), new Fd(ends.readInt32LE(4))];
}
