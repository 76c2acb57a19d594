// Socket addresses: reading them, and spelling them for people.
import { SocketAddress } from 'node:net';
import { C, STRUCT } from '../../generated/abi.js';
import { printable } from '../../linux/names.js';
import { trySyscall } from '../../linux/native.js';
import { asBuffer, int32 } from '../../linux/struct.js';

const STORAGE_SIZE = 128;
const NONE = new Uint8Array();
export const UNIX_PATH = STRUCT.sockaddr_un.fields.sun_path;

/** By getsockname or getpeername. Empty for a socket that has no such address. */
export function readAddress(call: number, fd: number): Uint8Array {
  const [storage, length] = [Buffer.alloc(STORAGE_SIZE), int32(STORAGE_SIZE)];
  if (trySyscall(call, fd, storage, length) < 0) return NONE;
  const address = storage.subarray(0, length.readInt32LE());
  // After the family, an unbound socket's address is all zeros.
  return address.subarray(UNIX_PATH.offset).some(Boolean) ? address : NONE;
}

/** The file that a Unix address names; undefined for an abstract one, or another family. */
export function pathOf(address: Uint8Array): Buffer | undefined {
  const bytes = asBuffer(address);
  if (!bytes[UNIX_PATH.offset] || bytes.readUInt16LE() !== C.AF_UNIX) return undefined;
  const end = bytes.indexOf(0, UNIX_PATH.offset);
  return bytes.subarray(UNIX_PATH.offset, end < 0 ? undefined : end);
}

export function formatAddress(address: Uint8Array): string {
  if (address.length === 0) return '';
  const bytes = asBuffer(address);
  const family = bytes.readUInt16LE();
  if (family === C.AF_UNIX) {
    const path = pathOf(address);
    return path ? printable(path) : `@${printable(bytes.subarray(UNIX_PATH.offset + 1))}`;
  }
  const port = bytes.readUInt16BE(STRUCT.sockaddr_in.fields.sin_port.offset);
  const { offset, size } =
    family === C.AF_INET
      ? STRUCT.sockaddr_in.fields.sin_addr
      : STRUCT.sockaddr_in6.fields.sin6_addr;
  const host = bytes.subarray(offset, offset + size);
  if (family === C.AF_INET) return `${host.join('.')}:${port}`;
  const groups = host.toString('hex').replace(/(....)(?!$)/g, '$1:');
  return `[${new SocketAddress({ address: groups, family: 'ipv6' }).address}]:${port}`;
}
