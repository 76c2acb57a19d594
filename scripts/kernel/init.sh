#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process: takes the host's files, read-only, for its root.
set -eu
/bin/busybox --install -s /bin
export PATH=/bin
depmod
modprobe -a virtio_pci 9pnet_virtio 9p fuse unix_diag

attach() {
  mkdir -p "$2"
  mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 "$1" "$2"
}

attach host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs devtmpfs /host/dev
ln -s /proc/self/fd /host/dev/fd
mkdir /host/dev/pts /host/dev/shm
mount -t devpts devpts /host/dev/pts
for directory in dev/shm run tmp; do mount -t tmpfs tmpfs "/host/$directory"; done
ip link set lo up

# The tests keep their compiled programs in out/test, and may add to them.
checkout=/host/run/checkout
attach checkout $checkout
cp -a $checkout/out/test /host/run/programs
mount --bind /host/run/programs $checkout/out/test

exec switch_root /host /bin/sh /run/checkout/scripts/kernel/guest.sh
