// The frame of an image file: header, metadata, data, trailer. See docs/image-format.md.
import { crc32 } from 'node:zlib';
import { ForkuError } from '../errors.js';
import type { Image } from '../generated/proto.js';
import { formatSize } from '../linux/names.js';
import { pack, unpack } from '../linux/struct.js';
import { pageAlign } from '../linux/x86-64.js';
import { Codec } from '../model/codec.js';

export const FORMAT_VERSION = 1;
export const MAGIC = Buffer.from('\x89FORKU\r\n', 'latin1');
export const MAX_METADATA = 128 * 1024 * 1024;
export const MAX_DATA = 1n << 46n;
/** Data moves through buffers of this size. */
export const CHUNK_SIZE = 2 * 1024 * 1024;

const field = (offset: number, size: number) => ({ offset, size, signed: false });

export const HEADER = {
  size: 32,
  fields: {
    magic: field(0, 8),
    version: field(8, 4),
    metadataSize: field(12, 4),
    dataSize: field(16, 8),
    /** Of the metadata and the zeros after it. */
    metadataCrc: field(24, 4),
    /** Of all the header before it. */
    headerCrc: field(28, 4),
  },
};

export const TRAILER = { size: 12, fields: { dataCrc: field(0, 4), magic: field(4, 8) } };

export const IMAGE = new Codec<Image>('image.Image');

export interface Frame {
  metadataSize: number;
  metadataCrc: number;
  dataStart: bigint;
  dataSize: bigint;
}

export function damaged(reason: string): ForkuError {
  return new ForkuError('BAD_IMAGE', `the image is damaged: ${reason}`);
}

export function cutShort(): ForkuError {
  return new ForkuError('BAD_IMAGE', 'the image is cut short');
}

const headerCrc = (header: Buffer): number =>
  crc32(header.subarray(0, HEADER.fields.headerCrc.offset));

/** All that comes before the data. */
export function encodeHead(metadata: Uint8Array, dataSize: bigint): Buffer {
  if (metadata.length > MAX_METADATA) {
    throw new ForkuError('LIMIT', `its metadata is over ${formatSize(MAX_METADATA)}`);
  }
  const head = Buffer.alloc(Number(pageAlign(BigInt(HEADER.size + metadata.length))));
  head.set(metadata, HEADER.size);
  const metadataCrc = crc32(head.subarray(HEADER.size));
  const sizes = { metadataSize: metadata.length, dataSize };
  head.set(pack(HEADER, { magic: MAGIC, version: FORMAT_VERSION, ...sizes, metadataCrc }));
  head.writeUInt32LE(headerCrc(head), HEADER.fields.headerCrc.offset);
  return head;
}

/** `header` is the start of the file, or all of it if that is shorter. */
export function decodeHeader(header: Buffer): Frame {
  const start = header.subarray(0, MAGIC.length);
  if (start.length === 0 || !start.equals(MAGIC.subarray(0, start.length))) {
    throw new ForkuError('BAD_IMAGE', 'it is not a forku image');
  }
  if (header.length < HEADER.size) throw cutShort();
  const values = unpack(HEADER, header);
  // Before the checksum, which a later version may keep elsewhere.
  if (values.version > FORMAT_VERSION) {
    const reason = `the image is of format ${values.version}, newer than ${FORMAT_VERSION}`;
    throw new ForkuError('BAD_IMAGE', `${reason}; upgrade forku`);
  }
  if (Number(values.headerCrc) !== headerCrc(header) || values.version === 0n) {
    throw damaged("its header's checksum is wrong");
  }
  if (values.metadataSize > MAX_METADATA || values.dataSize > MAX_DATA) {
    const limits = `${formatSize(MAX_METADATA)} of metadata or ${formatSize(MAX_DATA)} of data`;
    throw new ForkuError('BAD_IMAGE', `the image claims over ${limits}`);
  }
  return {
    metadataSize: Number(values.metadataSize),
    metadataCrc: Number(values.metadataCrc),
    dataStart: pageAlign(BigInt(HEADER.size) + values.metadataSize),
    dataSize: values.dataSize,
  };
}
