// The packets of proto/rpc.proto.
import { fstatSync } from 'node:fs';
import type { Reply, Request, RestoreOptions, SnapshotState } from '../generated/proto.js';
import { Fd, readAt } from '../linux/fd.js';
import { sendPacket, type Packet } from '../linux/socket.js';
import { Codec, type Draft } from '../model/codec.js';

export const RPC_VERSION = 1;
export const MAX_PACKET = 64 * 1024;

export const REQUEST = new Codec<Request>('rpc.Request');
export const REPLY = new Codec<Reply>('rpc.Reply');
export const STATE = new Codec<SnapshotState>('snapshot.SnapshotState');
export const DEFAULT_OPTIONS = new Codec<RestoreOptions>('rpc.RestoreOptions').complete({});

export function sendReply(socket: number, reply: Draft<Reply>, attached?: number): void {
  const bytes = REPLY.encode(reply);
  if (bytes.length < MAX_PACKET) {
    sendPacket(socket, bytes, attached === undefined ? [] : [attached]);
    return;
  }
  using file = Fd.holding('forku-reply', bytes);
  sendPacket(socket, REPLY.encode({ id: reply.id, spilled: true }), [file.number]);
}

/** The descriptor, if there is one that is not just the rest of the reply, is the caller's. */
export function decodeReply({ data, fd }: Packet): { reply: Reply; fd: Fd | undefined } {
  const reply = REPLY.decode(Buffer.from(data));
  if (!reply.spilled || !fd) return { reply, fd };
  using file = fd;
  const whole = readAt(file.number, Buffer.alloc(fstatSync(file.number).size), 0n);
  return { reply: REPLY.decode(whole), fd: undefined };
}
