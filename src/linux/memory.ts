import { systemError } from '../errors.js';
import { C, STRUCT, SYS } from '../generated/abi.js';
import { Fd } from './fd.js';
import { native, trySyscall } from './native.js';
import { pack } from './struct.js';

/**
 * Another process's memory. It takes two ways in: process_vm_readv waits for a pager but obeys
 * protections, and /proc/PID/mem does the opposite.
 */
export class Memory implements Disposable {
  readonly file: Fd;

  constructor(readonly pid: number) {
    this.file = Fd.open(`/proc/${pid}/mem`, C.O_RDWR);
  }

  tryRead(address: bigint, length: number): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(length);
    const whole =
      trySyscall(SYS.pread64, this.file.number, bytes, length, address) === length ||
      this.transfer(SYS.process_vm_readv, address, bytes);
    return whole ? bytes : undefined;
  }

  read(address: bigint, length: number): Buffer {
    const bytes = this.tryRead(address, length);
    if (!bytes) throw systemError(`cannot read memory at 0x${address.toString(16)}`, C.EFAULT);
    return bytes;
  }

  readWord(address: bigint): bigint | undefined {
    return this.tryRead(address, 8)?.readBigUInt64LE();
  }

  tryWrite(address: bigint, bytes: Uint8Array): boolean {
    return (
      trySyscall(SYS.pwrite64, this.file.number, bytes, bytes.length, address) === bytes.length ||
      this.transfer(SYS.process_vm_writev, address, bytes)
    );
  }

  write(address: bigint, bytes: Uint8Array): void {
    if (this.tryWrite(address, bytes)) return;
    throw systemError(`cannot write memory at 0x${address.toString(16)}`, C.EFAULT);
  }

  private transfer(call: number, address: bigint, bytes: Uint8Array): boolean {
    const local = pack(STRUCT.iovec, { iov_base: native.addressOf(bytes), iov_len: bytes.length });
    const remote = pack(STRUCT.iovec, { iov_base: address, iov_len: bytes.length });
    return trySyscall(call, this.pid, local, 1, remote, 1, 0, bytes) === bytes.length;
  }

  [Symbol.dispose](): void {
    this.file.close();
  }
}
