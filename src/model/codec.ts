// Turns the messages of proto/ into plain data and back.
import protobuf from 'protobufjs/light.js';
import { SCHEMA } from '../generated/proto.js';

const root = protobuf.Root.fromJSON(JSON.parse(SCHEMA) as protobuf.INamespace);
const PLAIN = { longs: BigInt, enums: String, defaults: true, oneofs: true };

/** A message with any of its fields left at their defaults. */
export type Draft<T> = T extends Uint8Array | string | number | bigint | boolean | null
  ? T
  : T extends (infer Item)[]
    ? Draft<Item>[]
    : { [Key in keyof T]?: Draft<T[Key]> };

export class Codec<T> {
  private readonly type: protobuf.Type;

  constructor(name: string) {
    this.type = root.lookupType(`forku.${name}`);
  }

  encode(value: Draft<T>): Uint8Array {
    return this.type.encode(this.type.fromObject(value as object)).finish();
  }

  /** Throws if the bytes are malformed. Fields of type bytes are views of them. */
  decode(bytes: Uint8Array): T {
    return this.type.toObject(this.type.decode(bytes), PLAIN) as T;
  }

  /** Fills in the defaults. */
  complete(value: Draft<T>): T {
    return this.type.toObject(this.type.fromObject(value as object), PLAIN) as T;
  }
}
