// The RPC server: connections, limits and framing.
import { rmSync } from 'node:fs';
import { attempt, ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Request } from '../generated/proto.js';
import { Fd } from '../linux/fd.js';
import { native, trySyscall } from '../linux/native.js';
import { listenOn, peerOf, receivePacket, type Packet } from '../linux/socket.js';
import { OWN_UID } from '../rpc/places.js';
import { MAX_PACKET, REQUEST, RPC_VERSION, sendReply } from '../rpc/wire.js';
import type { Answer } from './calls.js';

export const MAX_CONNECTIONS = 1024;
export const MAX_PENDING_CALLS = 64;
const RETRY_MILLIS = 100;

export interface Caller {
  socket: Fd;
  pid: number;
  /** The descriptor that came with the request. It is closed once the call is over. */
  attached: Fd | undefined;
  /** For a call to arrange what happens when the connection ends. */
  onClose: (() => void)[];
}

export type Handler = (request: Request, caller: Caller) => Answer | Promise<Answer>;

const buffer = Buffer.allocUnsafeSlow(MAX_PACKET);

function decode({ data, truncated }: Packet): Request {
  if (truncated) throw new ForkuError('BAD_REQUEST', 'the request is over 64 KiB', C.EMSGSIZE);
  try {
    return REQUEST.decode(Buffer.from(data));
  } catch {
    throw new ForkuError('BAD_REQUEST', 'the request is not a forku.rpc.Request');
  }
}

/** An enum's unknown values decode as numbers, and must not pass for any of the known ones. */
function checkChoices(request: Request): void {
  const choices: unknown[] = [];
  if (request.call === 'capture') choices.push(request.capture.fate);
  if (request.call === 'restore') choices.push(request.restore.options?.memory);
  if (request.call === 'launch')
    choices.push(request.launch.options?.memory, request.launch.isolation);
  if (choices.some((choice) => typeof choice === 'number')) {
    throw new ForkuError('UNKNOWN_REQUEST', 'this monitor does not know a choice in that request');
  }
}

/** One connection. Its socket stays open, and keeps its number, until its calls have ended. */
export class Peer {
  private pending = 0;
  private hungUp = false;
  private readonly onClose: (() => void)[];
  private readonly stopWatching: () => void;

  constructor(
    private readonly socket: Fd,
    private readonly pid: number,
    private readonly handler: Handler,
    closed: () => void,
  ) {
    this.onClose = [closed];
    this.stopWatching = native.watch(socket.number, () => this.read());
  }

  read(): void {
    const packet = receivePacket(this.socket.number, buffer);
    if (packet === 'closed') this.hangUp();
    else if (packet !== 'none') void this.serve(packet);
  }

  private async serve(packet: Packet): Promise<void> {
    using attached = packet.fd;
    let id = 0;
    let answer: Answer;
    this.pending++;
    try {
      const request = decode(packet);
      id = request.id;
      if (request.version > RPC_VERSION) {
        throw new ForkuError('UNKNOWN_REQUEST', `this monitor speaks only version ${RPC_VERSION}`);
      }
      checkChoices(request);
      if (this.pending > MAX_PENDING_CALLS) {
        throw new ForkuError(
          'BUSY',
          `over ${MAX_PENDING_CALLS} calls are waiting on this connection`,
        );
      }
      const { socket, pid, onClose } = this;
      answer = await this.handler(request, { socket, pid, attached, onClose });
    } catch (error) {
      answer = { failure: ForkuError.from(error).toData() };
    }
    const sent = !answer || attempt(() => sendReply(this.socket.number, { ...answer, id }) ?? true);
    this.pending--;
    if (!sent || this.hungUp) this.hangUp();
  }

  private hangUp(): void {
    this.hungUp = true;
    this.stopWatching();
    if (this.pending > 0) return;
    this.socket.close();
    for (const action of this.onClose.splice(0)) action();
  }
}

export class RpcServer {
  private readonly listener: Fd;
  private stopWatching: () => void;
  private connections = 0;

  constructor(
    private readonly path: string,
    private readonly handler: Handler,
  ) {
    this.listener = listenOn(path, MAX_CONNECTIONS);
    this.stopWatching = this.watch();
  }

  close(): void {
    this.stopWatching();
    this.listener.close();
    rmSync(this.path, { force: true });
  }

  private watch(): () => void {
    return native.watch(this.listener.number, () => this.accept());
  }

  private accept(): void {
    const fd = trySyscall(SYS.accept4, this.listener.number, null, null, C.SOCK_CLOEXEC);
    if (fd === -C.EMFILE || fd === -C.ENFILE) {
      this.stopWatching();
      const timer = setTimeout(() => (this.stopWatching = this.watch()), RETRY_MILLIS);
      this.stopWatching = () => clearTimeout(timer);
    }
    if (fd < 0) return;
    using socket = new Fd(fd);
    const { pid, uid } = peerOf(socket);
    const refusal = this.refusalOf(uid);
    if (refusal) {
      attempt(() => sendReply(fd, { failure: refusal.toData() }));
      return;
    }
    this.connections++;
    // The request is usually there already.
    new Peer(socket.move(), pid, this.handler, () => this.connections--).read();
  }

  private refusalOf(uid: number): ForkuError | undefined {
    if (uid !== OWN_UID)
      return new ForkuError('NOT_PERMITTED', `this monitor serves only user ${OWN_UID}`);
    if (this.connections < MAX_CONNECTIONS) return undefined;
    return new ForkuError('BUSY', `the monitor has ${MAX_CONNECTIONS} connections already`);
  }
}
