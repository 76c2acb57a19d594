#!/bin/sh
# Runs the named test files on the kernel in out/kernel: emulated by qemu, with no network.
set -eu
LIMIT=60m
log=out/kernel/console.log

# The kernel hands the words it does not know to its first process, as variables.
variables="tests=$(echo "$@" | tr ' ' ,) node_directory=$(dirname "$(node -p process.execPath)")"
share=security_model=none,readonly=on,multidevs=remap

timeout --foreground $LIMIT qemu-system-x86_64 -accel tcg -cpu max,la57=off -smp 2 -m 3G \
  -nodefaults -nic none -display none -serial stdio -no-reboot \
  -kernel out/kernel/vmlinuz -initrd out/kernel/initrd \
  -append "console=ttyS0 quiet panic=-1 $variables" \
  -virtfs "local,path=/,mount_tag=host,$share" \
  -virtfs "local,path=.,mount_tag=checkout,$share" </dev/null | tee $log
grep -q '^guest status: 0' $log
