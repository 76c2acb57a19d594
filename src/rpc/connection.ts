// The caller's side of the RPC.
import { ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Reply, Request } from '../generated/proto.js';
import { Fd } from '../linux/fd.js';
import { native, syscall } from '../linux/native.js';
import { connectTo, peerOf, receivePacket, sendPacket } from '../linux/socket.js';
import type { Draft } from '../model/codec.js';
import { OWN_UID } from './places.js';
import { decodeReply, MAX_PACKET, REQUEST, RPC_VERSION } from './wire.js';

const LOWEST_FD = 48;

export type ResultName = Exclude<NonNullable<Reply['result']>, 'failure'>;
export type ReplyOf<Name extends ResultName> = Extract<Reply, { result: Name }>;

/** One call at a time. */
export class Connection implements Disposable {
  readonly socket: Fd;
  readonly monitorPid: number;
  private readonly buffer = Buffer.allocUnsafe(MAX_PACKET);
  private lastId = 0;

  constructor(path: string) {
    using first = connectTo(path);
    // In a copy, this descriptor replaces the foster's, so keep clear of those that shells use.
    using socket = new Fd(
      syscall('cannot connect', SYS.fcntl, first.number, C.F_DUPFD_CLOEXEC, LOWEST_FD),
    );
    const { pid, uid } = peerOf(socket);
    if (uid !== OWN_UID)
      throw new ForkuError('NOT_PERMITTED', `that monitor serves only user ${uid}`);
    this.monitorPid = pid;
    this.socket = socket.move();
  }

  async call<Name extends ResultName>(
    request: Draft<Request>,
    expected: Name,
    { signal, attached }: { signal?: AbortSignal; attached?: number } = {},
  ): Promise<ReplyOf<Name> & { fd: Fd | undefined }> {
    signal?.throwIfAborted();
    this.send(request, attached);
    await this.readable(signal);
    const { reply, fd } = this.receive();
    if (reply.result === expected) return { ...(reply as ReplyOf<Name>), fd };
    fd?.close();
    throw new ForkuError('SYSTEM', `the monitor answered with ${reply.result ?? 'nothing known'}`);
  }

  send(request: Draft<Request>, attached?: number): void {
    const bytes = REQUEST.encode({ ...request, id: ++this.lastId, version: RPC_VERSION });
    if (bytes.length > MAX_PACKET)
      throw new ForkuError('BAD_REQUEST', 'the request is over 64 KiB');
    try {
      sendPacket(this.socket.number, bytes, attached === undefined ? [] : [attached]);
    } catch {
      // A monitor that has refused the connection has left its reason to be read.
    }
  }

  /** Blocks if the socket does. A failure is thrown. */
  receive(): { reply: Reply; fd: Fd | undefined } {
    let packet = receivePacket(this.socket.number, this.buffer, 0);
    // A reset is reported once, ahead of what had been sent before it.
    if (packet === 'closed') packet = receivePacket(this.socket.number, this.buffer);
    if (typeof packet === 'string') throw new ForkuError('NO_MONITOR', 'the monitor went away');
    const answer = decodeReply(packet);
    if (answer.reply.result === 'failure') throw ForkuError.fromData(answer.reply.failure);
    return answer;
  }

  private readable(signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        stop();
        signal?.removeEventListener('abort', finish);
        if (signal?.aborted) reject(signal.reason as Error);
        else resolve();
      };
      const stop = native.watch(this.socket.number, finish);
      signal?.addEventListener('abort', finish);
    });
  }

  [Symbol.dispose](): void {
    this.socket.close();
  }
}
