// Descriptors of memfds and unlinked files. Each copy gets the content in a file of its own.
import { C, SYS } from '../../generated/abi.js';
import { DELETED } from '../../linux/maps.js';
import { captureObject, objectFile, objectKey } from '../objects.js';
import { obstacle, type DescriptorKind, type Found, type Survey } from './kind.js';
import { openFlags } from './path.js';

/** We may be able to read a file that the target can only write to. That must not reach a copy. */
function mayRead({ flags, stat }: Found, { capture }: Survey): boolean {
  if ((flags & C.O_ACCMODE) !== C.O_WRONLY && !(flags & C.O_PATH)) return true;
  const uid = capture.hold.frozen.main.status.numbers('Uid').at(-1);
  return uid === Number(stat.uid) || (Number(stat.mode) & C.S_IROTH) !== 0;
}

export const objectKind: DescriptorKind<'object'> = {
  name: 'object',

  matches: ({ stat, link }) => stat.isFile() && stat.nlink === 0n && link.endsWith(DELETED),

  capture(found, survey) {
    const { link, stat, info, fd } = found;
    if (!mayRead(found, survey)) throw obstacle("another user's deleted file");
    const key = objectKey(String(stat.ino), link);
    const object = captureObject(key, link, () => fd.reopen(C.O_RDONLY), survey.capture);
    return { state: { object, position: BigInt(info.get('pos') ?? 0) }, group: `object ${object}` };
  },

  restore(group, rebuild) {
    const plain = group.find((file) => (file.flags & (C.O_ACCMODE | C.O_PATH)) === C.O_RDWR);
    for (const file of group) {
      const helper = objectFile(file.object.object, rebuild.restoration);
      const opened = file === plain ? helper : rebuild.reopen(file, helper, openFlags(file.flags));
      if (!(file.flags & C.O_PATH)) {
        rebuild.call(file, SYS.lseek, [opened, file.object.position, C.SEEK_SET]);
      }
      rebuild.deliver(file, opened);
    }
  },
};
