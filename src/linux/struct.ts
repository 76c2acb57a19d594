// Reads and writes C structs, by the layouts in generated/abi.ts.
interface Field {
  readonly offset: number;
  readonly size: number;
  readonly signed: boolean;
}

export interface Layout<Name extends string> {
  readonly size: number;
  readonly fields: Readonly<Record<Name, Field>>;
}

export type Values<Name extends string> = Partial<Record<Name, number | bigint | Uint8Array>>;

/** A Buffer over the same memory: one that has crossed a thread arrives as a plain array. */
export function asBuffer(bytes: Uint8Array): Buffer {
  if (Buffer.isBuffer(bytes)) return bytes;
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function writeField(
  buffer: Buffer,
  field: Field,
  value: number | bigint | Uint8Array,
): void {
  const { offset, size } = field;
  if (value instanceof Uint8Array) buffer.set(value.subarray(0, size), offset);
  else if (typeof value === 'number' && size === 4) buffer.writeInt32LE(value | 0, offset);
  else if (size === 8) buffer.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), offset);
  else buffer.writeUIntLE(Number(BigInt.asUintN(size * 8, BigInt(value))), offset, size);
}

export function readField(bytes: Uint8Array, { offset, size, signed }: Field): bigint {
  const buffer = asBuffer(bytes);
  if (size === 8) return signed ? buffer.readBigInt64LE(offset) : buffer.readBigUInt64LE(offset);
  return BigInt(signed ? buffer.readIntLE(offset, size) : buffer.readUIntLE(offset, size));
}

export function pack<Name extends string>(
  layout: Layout<Name>,
  values: Values<NoInfer<Name>> = {},
): Buffer {
  const buffer = Buffer.allocUnsafe(layout.size).fill(0);
  for (const name in layout.fields) {
    const value = values[name];
    if (value !== undefined) writeField(buffer, layout.fields[name], value);
  }
  return buffer;
}

/** Every integer field. Larger ones read as 0: slice them by their offset. */
export function unpack<Name extends string>(
  layout: Layout<Name>,
  bytes: Uint8Array,
): Record<Name, bigint> {
  const values = {} as Record<Name, bigint>;
  for (const name in layout.fields) {
    const field = layout.fields[name];
    values[name] = field.size <= 8 ? readField(bytes, field) : 0n;
  }
  return values;
}

export function int32(value: number): Buffer {
  const buffer = Buffer.allocUnsafe(4);
  buffer.writeInt32LE(value | 0);
  return buffer;
}

export function uint64(value: bigint): Buffer {
  const buffer = Buffer.allocUnsafe(8);
  buffer.writeBigUInt64LE(BigInt.asUintN(64, value));
  return buffer;
}

export function cString(text: string | Uint8Array): Buffer {
  return Buffer.concat([typeof text === 'string' ? Buffer.from(text) : text, Buffer.of(0)]);
}
