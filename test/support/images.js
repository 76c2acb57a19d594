// Makes images, and takes them apart and puts them together again with valid checksums.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HEADER, IMAGE, decodeHeader, encodeHead } from '../../dist/image/format.js';
import { tempDir } from './paths.js';

/** Exports a snapshot and returns the image's path. */
export async function exportImage(t, monitor, snapshot, flags = []) {
  const image = join(tempDir(t), 'image.forku');
  const { status, stderr } = await monitor.forku(t, ['export', ...flags, snapshot, image]);
  if (status !== 0) throw new Error(`the export failed: ${stderr}`);
  return image;
}

/** Starts a program, makes an image of it, and ends it. */
export async function imageOf(t, monitor, argv, flags) {
  const target = await monitor.start(t, argv);
  const image = await exportImage(t, monitor, await monitor.capture(target.pid), flags);
  target.kill('SIGKILL');
  await target.exit();
  return image;
}

export function splitImage(bytes) {
  const { metadataSize, dataStart, dataSize } = decodeHeader(bytes);
  const metadata = bytes.subarray(HEADER.size, HEADER.size + metadataSize);
  return { metadata, dataSize, rest: bytes.subarray(Number(dataStart)) };
}

export const joinImage = ({ metadata, dataSize, rest }) =>
  Buffer.concat([encodeHead(metadata, dataSize), rest]);

/** A new image whose state has been through `change(state, process)`. */
export function editImage(t, image, change) {
  const parts = splitImage(readFileSync(image));
  const decoded = IMAGE.decode(parts.metadata);
  change(decoded.state, decoded.state.processes[0]);
  const edited = join(tempDir(t), 'edited.forku');
  writeFileSync(edited, joinImage({ ...parts, metadata: IMAGE.encode(decoded) }));
  return edited;
}
