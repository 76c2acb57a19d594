// Stands in for a monitor when execu is given an image: answers one request, and exits.
// Started by native/launcher/image.c, with the connection and the image as descriptors.
import { Cleanup } from '../cleanup.js';
import { attempt, ForkuError, required } from '../errors.js';
import type { Request, RestoreOptions } from '../generated/proto.js';
import { ImageReader } from '../image/read.js';
import { Fd } from '../linux/fd.js';
import { peerOf, receivePacket } from '../linux/socket.js';
import { processOf } from '../model/snapshot.js';
import { MAX_PACKET, REQUEST, sendReply } from '../rpc/wire.js';
import { restoreInto } from './foster.js';
import { launch, PlanFile } from './launch.js';

const CHANNEL = 3;
const IMAGE_FILE = 4;

function optionsOf(request: Request): RestoreOptions | null {
  if (request.call === 'launch') return request.launch.options;
  return request.call === 'restore' ? request.restore.options : null;
}

function serve(request: Request, pid: number): void {
  using cleanup = new Cleanup();
  const reader = new ImageReader(IMAGE_FILE);
  if (request.call === 'launch') {
    // The launcher will ask again, so there is no need to read the data yet.
    if (request.launch.options?.samePid && request.launch.isolation === 'NONE') {
      return sendReply(CHANNEL, { needsPid: processOf(reader.state).innerPid });
    }
    const view = reader.view(cleanup, 'run');
    const launcher = {
      channel: CHANNEL,
      pid,
      requestId: 0,
      call: request.launch,
      userfault: undefined,
    };
    launch(launcher, { view, plan: (options) => cleanup.use(new PlanFile(view, options)) });
  } else if (request.call === 'restore') {
    const options = required(request.restore.options, 'options');
    const caller = { pid, argumentCount: options.argumentCount };
    const job = {
      foster: request.restore.foster,
      options,
      caller,
      lease: undefined,
      pager: undefined,
    };
    sendReply(CHANNEL, {
      done: {},
      notice: restoreInto({ ...job, view: reader.view(cleanup, 'run') }),
    });
  }
}

try {
  const packet = receivePacket(CHANNEL, Buffer.alloc(MAX_PACKET), 0);
  if (typeof packet !== 'string') {
    const request = REQUEST.decode(packet.data);
    if (optionsOf(request)?.memory === 'SHARE') {
      throw new ForkuError(
        'BAD_REQUEST',
        "an image's memory cannot be shared; forku import it first",
      );
    }
    serve(request, peerOf(new Fd(CHANNEL)).pid);
  }
} catch (error) {
  // The launcher may have been killed meanwhile.
  attempt(() => sendReply(CHANNEL, { failure: ForkuError.from(error).toData() }));
}
