// The RPC's calls, in terms of the service.
import { ForkuError } from '../errors.js';
import type { Reply, Request, SnapshotRef } from '../generated/proto.js';
import { sendDescriptors } from '../linux/rights.js';
import type { Draft } from '../model/codec.js';
import { DEFAULT_OPTIONS, RPC_VERSION, sendReply, STATE } from '../rpc/wire.js';
import type { Caller } from './rpc.js';
import type { Service } from './service.js';

export interface Host {
  service: Service;
  /** Resolves once the tree is gone; the process ends soon after. */
  stop(): Promise<void>;
}

/** Undefined when the call has been answered already. */
export type Answer = Draft<Reply> | undefined;

function named(ref: SnapshotRef | null): SnapshotRef {
  if (!ref) throw new ForkuError('BAD_REQUEST', 'the call names no snapshot');
  return ref;
}

/** Runs `action` at once, unless the snapshot is one that its own target is about to get. */
function withSnapshot(service: Service, ref: SnapshotRef, action: () => Answer | Promise<Answer>) {
  const promised = service.registry.find(ref) ? undefined : service.promisedFor(ref.pid);
  return promised ? promised.then(action) : action();
}

function open(service: Service, ref: SnapshotRef, id: number, { socket, onClose }: Caller): Answer {
  const snapshot = service.registry.get(ref);
  const retained = snapshot.retain();
  onClose.push(() => retained[Symbol.dispose]());
  const { state, layers, held } = snapshot.view;
  const opened = { state: STATE.encode(state), layers: layers.length, held: held.length };
  sendReply(socket.number, { id, opened });
  sendDescriptors(socket.number, [...layers, ...held]);
  return undefined;
}

export function perform(request: Request, caller: Caller, host: Host): Answer | Promise<Answer> {
  const { service } = host;
  const captured = ({ summary, notice }: Awaited<ReturnType<Service['capture']>>): Answer => ({
    captured: summary,
    notice,
  });
  switch (request.call) {
    case 'status':
      return { status: { version: RPC_VERSION, pid: process.pid, directory: service.directory } };
    case 'list':
      return { listing: { snapshots: service.list() } };
    case 'stop':
      return host.stop().then(() => ({ done: {} }));
    case 'capture':
      return service.capture(request.capture).then(captured);
    case 'captureSelf': {
      const { name, fd, dropFds } = request.captureSelf;
      const channel = { fd, requestId: request.id };
      const order = { pid: caller.pid, name, dropFds, channel, track: false };
      return service.capture({ ...order, fate: 'RESUME' }).then(captured);
    }
    case 'remove':
      return withSnapshot(service, request.remove, () =>
        service.remove(request.remove).then(() => ({ done: {} })),
      );
    case 'restore': {
      const { foster, options } = request.restore;
      const snapshot = named(request.restore.snapshot);
      const order = { snapshot, foster, options: options ?? DEFAULT_OPTIONS, caller: caller.pid };
      return withSnapshot(service, snapshot, async () => ({
        done: {},
        notice: await service.restore(order),
      }));
    }
    case 'launch': {
      const call = { ...request.launch, options: request.launch.options ?? DEFAULT_OPTIONS };
      const ref = named(call.snapshot);
      return withSnapshot(service, ref, () => {
        const { socket, pid, attached: userfault } = caller;
        service.launch(ref, {
          channel: socket.number,
          pid,
          requestId: request.id,
          call,
          userfault,
        });
        return undefined;
      });
    }
    case 'open':
      return withSnapshot(service, request.open, () =>
        open(service, request.open, request.id, caller),
      );
    case 'import':
      if (!caller.attached) throw new ForkuError('BAD_REQUEST', 'no image is attached to the call');
      return service
        .importImage(caller.attached, request.import.name)
        .then((summary) => ({ captured: summary }));
    case undefined:
      throw new ForkuError('UNKNOWN_REQUEST', 'this monitor does not know that request');
  }
}
