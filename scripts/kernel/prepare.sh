#!/bin/sh
# Makes out/kernel/vmlinuz and out/kernel/initrd from Debian's packages, without installing them.
set -eu
scripts=$(cd "$(dirname "$0")" && pwd)
mkdir -p out/kernel
cd out/kernel

kernel=$(apt-cache depends linux-image-amd64 | sed -n 's/.*Depends: \(linux-image-.*\)/\1/p')
if [ -z "$kernel" ]; then
  echo "apt knows no linux-image-amd64; run apt-get update" >&2
  exit 1
fi
release=${kernel#linux-image-}
modules=lib/modules/$release/kernel

# The package unpacks to 400 MB, so take only what the guest loads.
if [ ! -d "$release" ]; then
  rm -rf unpacking
  mkdir unpacking
  apt-get download -qq "$kernel" busybox-static
  dpkg-deb --fsys-tarfile "$kernel"_*.deb | tar -x -C unpacking "./boot/vmlinuz-$release" \
    "./$modules/drivers/virtio" "./$modules/net/9p" "./$modules/net/unix" "./$modules/fs/9p" \
    "./$modules/fs/fscache" "./$modules/fs/netfs" "./$modules/fs/fuse"
  dpkg-deb --fsys-tarfile busybox-static_*.deb | tar -x -C unpacking ./bin/busybox
  rm ./*.deb
  mv unpacking "$release"
fi

cp "$release/boot/vmlinuz-$release" vmlinuz
cd "$release"
cp "$scripts/init.sh" init
find init bin lib | bin/busybox cpio -o -H newc >../initrd
