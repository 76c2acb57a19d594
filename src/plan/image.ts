// Lays a plan out in memory: the parasite, the header, data and lists of steps.
import { C, STRUCT } from '../generated/abi.js';
import { cString, int32, pack, type Values } from '../linux/struct.js';
import { pageAlign } from '../linux/x86-64.js';
import { PARASITE_CODE } from './parasite.js';
import { Slot, Steps, type Argument, type Step } from './steps.js';

type HeaderField = keyof typeof STRUCT.plan_header.fields;
export type ListName = 'connect' | 'check' | 'commit' | 'undo';

const SLOTS_PER_BLOCK = 256;
const STACK_SIZE = 2048;
/** Address space at the plan's end, with nothing in it, through which mappings can be moved. */
const PARKING_SIZE = 1n << 20n;

const alignUp = (value: number, alignment: number): number =>
  Math.ceil(value / alignment) * alignment;

export interface PlanBytes {
  address: bigint;
  /** Of the mapping, which is longer than the bytes. */
  size: bigint;
  bytes: Buffer;
}

export class PlanImage {
  readonly parking: Slot;
  private readonly pieces: [offset: number, bytes: Uint8Array][] = [];
  private readonly transient: number;
  private residentEnd = C.PLAN_CODE_SIZE + STRUCT.plan_header.size;
  private end: number;
  private freeSlots: bigint[] = [];
  private readonly messages = new Map<string, number>();

  /** `residentSize` is an upper bound on what `resident` will be given. */
  constructor(
    readonly address: bigint,
    residentSize: number,
  ) {
    this.end = this.transient = Number(pageAlign(BigInt(this.residentEnd + residentSize)));
    this.parking = new Slot(this.reserve(8), 64);
  }

  header(field: HeaderField): Slot {
    const { offset, size } = STRUCT.plan_header.fields[field];
    return new Slot(this.address + BigInt(C.PLAN_CODE_SIZE + offset), size === 4 ? 32 : 64);
  }

  /** Zeroed memory. */
  reserve(size: number, alignment = 8): bigint {
    const offset = alignUp(this.end, alignment);
    this.end = offset + size;
    return this.address + BigInt(offset);
  }

  data(bytes: Uint8Array, alignment = 8): bigint {
    const address = this.reserve(bytes.length, alignment);
    this.pieces.push([Number(address - this.address), bytes]);
    return address;
  }

  /** Data that is still needed after the transient part has been unmapped. */
  resident(bytes: Uint8Array, alignment = 8): bigint {
    const offset = alignUp(this.residentEnd, alignment);
    this.residentEnd = offset + bytes.length;
    if (this.residentEnd > this.transient) throw new RangeError('too much resident data');
    this.pieces.push([offset, bytes]);
    return this.address + BigInt(offset);
  }

  /** A slot that starts as -1. Slots are kept together, since each page written costs a fault. */
  slot(): Slot {
    if (this.freeSlots.length === 0) {
      const block = this.data(Buffer.alloc(8 * SLOTS_PER_BLOCK, int32(-1)));
      this.freeSlots = Array.from({ length: SLOTS_PER_BLOCK }, (_, i) => block + BigInt(8 * i));
    }
    return new Slot(this.freeSlots.pop() as bigint);
  }

  stack(): { base: bigint; size: number; top: bigint } {
    const base = this.reserve(STACK_SIZE, 16);
    return { base, size: STACK_SIZE, top: base + BigInt(STACK_SIZE) };
  }

  /** Adds to `steps` what makes `prefix`, the number in `slot`, a string; returns its address. */
  numberedPath(steps: Steps, prefix: string, slot: Slot): bigint {
    const path = this.data(Buffer.concat([Buffer.from(prefix)], prefix.length + 24));
    steps.add(C.PLAN_OP_DECIMAL, [path + BigInt(prefix.length), slot]);
    return path;
  }

  finish(lists: Record<ListName, Steps>, header: Values<HeaderField>): PlanBytes {
    const values: Values<HeaderField> = {
      ...header,
      stack_top: this.stack().top,
      connect: this.encodeList(lists.connect),
      check: this.encodeList(lists.check),
      commit: this.encodeList(lists.commit),
      undo: this.encodeList(lists.undo),
    };
    const parking = pageAlign(BigInt(this.end));
    const size = parking + PARKING_SIZE;
    values.transient = this.address + BigInt(this.transient);
    values.transient_size = size - BigInt(this.transient);

    const bytes = Buffer.alloc(this.end);
    bytes.set(PARASITE_CODE);
    bytes.set(pack(STRUCT.plan_header, values), C.PLAN_CODE_SIZE);
    for (const [offset, piece] of this.pieces) bytes.set(piece, offset);
    bytes.writeBigUInt64LE(this.address + parking, Number(this.parking.address - this.address));
    return { address: this.address, size, bytes };
  }

  private encodeList({ steps }: Steps): bigint {
    const { size } = STRUCT.plan_step;
    const bytes = Buffer.alloc((steps.length + 1) * size);
    const view = new DataView(bytes.buffer, bytes.byteOffset);
    steps.forEach((step, index) => this.encodeStep(step, view, index * size));
    return this.data(bytes);
  }

  private encodeStep({ op, number, args, failure, options }: Step, out: DataView, at: number) {
    const { fields } = STRUCT.plan_step;
    const loads = { 32: 0, 64: 0 };
    args.forEach((argument, index) => {
      if (argument instanceof Slot) loads[argument.bits] |= 1 << index;
      out.setBigInt64(at + fields.args.offset + 8 * index, this.encodeArgument(argument), true);
    });
    const flags =
      (options.optional ? C.PLAN_FLAG_OPTIONAL : 0) |
      (options.expect === undefined ? 0 : C.PLAN_FLAG_EXPECT);
    const result = options.into ? Number(options.into.address - this.address) : 0;
    out.setUint8(at + fields.op.offset, op);
    out.setUint8(at + fields.flags.offset, flags);
    out.setUint8(at + fields.load32.offset, loads[32]);
    out.setUint8(at + fields.load64.offset, loads[64]);
    out.setUint32(at + fields.number.offset, number, true);
    out.setUint32(at + fields.result.offset, result, true);
    out.setUint32(at + fields.message.offset, this.messageOffset(failure), true);
    out.setBigInt64(at + fields.expected.offset, BigInt(options.expect ?? 0), true);
  }

  private encodeArgument(argument: Argument): bigint {
    if (typeof argument !== 'object') return BigInt(argument);
    if (argument instanceof Slot) return argument.address;
    return argument instanceof Steps ? this.encodeList(argument) : this.data(argument);
  }

  private messageOffset(text: string): number {
    let offset = this.messages.get(text);
    if (offset === undefined) {
      offset = Number(this.data(cString(text), 1) - this.address);
      this.messages.set(text, offset);
    }
    return offset;
  }
}

/** The words of the failure that a struct plan_outcome points at. */
export function messageAt({ bytes }: PlanBytes, offset: number): string {
  return bytes.toString('utf8', offset, bytes.indexOf(0, offset));
}
