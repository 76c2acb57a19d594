// A user with no privilege, in a mount namespace that makes up for what the machine denies one.
import { chmodSync, chownSync } from 'node:fs';
import { join } from 'node:path';
import { needsNamespaces, needsRoot } from './cases.js';
import { spawn } from './child.js';
import { ROOT, tempDir } from './paths.js';

/** No account has this id, nor the next. */
export const SPARE_UID = 61_234;

export const needsOtherUsers = () => ({
  ...needsNamespaces('--mount'),
  ...needsRoot('becoming another user'),
});

// The checkout and Node may be in a private directory, /dev/fuse may be root's alone, and
// fusermount wants a user name.
const FURNISH = `set -e; view=$1 checkout=$2 node=$3 uid=$4 fuse_mode=$5
  mount -t tmpfs -o mode=755 view "$view"; cd "$view"
  mkdir checkout; touch node
  mount --bind "$checkout" checkout; mount --bind "$node" node
  mknod -m "$fuse_mode" fuse c 10 229; mount --bind fuse /dev/fuse
  { cat /etc/passwd; echo "spare:x:$uid:$uid::/:/bin/sh"; } > passwd; chmod 644 passwd
  mount --bind passwd /etc/passwd
  echo ready; read -r _`;

/** `command(argv)` runs `argv` as the user, under the same PID. `own(path)` gives a file away. */
export async function ordinaryUser(t, { uid = SPARE_UID, fuse = true } = {}) {
  const view = tempDir(t);
  chmodSync(view, 0o755);
  const args = [view, ROOT, process.execPath, uid, fuse ? 666 : 600];
  const keeper = await spawn(t, ['unshare', '--mount', 'sh', '-c', FURNISH, 'sh', ...args]).ready();
  const inView = (word) => String(word).replace(ROOT, join(view, 'checkout/'));
  return {
    uid,
    own: (path) => chownSync(path, uid, uid),
    command: (argv, cwd = '/') => [
      ...['nsenter', '--mount', '--target', keeper.pid],
      ...['setpriv', '--reuid', uid, '--regid', uid, '--clear-groups'],
      ...['env', '--chdir', cwd, `PATH=${view}:/usr/bin:/bin`, ...argv.map(inView)],
    ],
  };
}
