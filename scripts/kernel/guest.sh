#!/bin/sh
# Runs the tests inside the guest, and powers it off. boot.sh sets the variables.
: "${node_directory:?}" "${tests:?}"
cd /run/checkout || exit
export PATH="$node_directory:/usr/sbin:/usr/bin:/sbin:/bin" HOME=/tmp

# Emulation is tens of times slower than the host.
export FORKU_TEST_DEADLINE_MS=240000

# This is the guest's own kernel. The setting is Ubuntu's default, and does not bind root.
echo 1 >/proc/sys/kernel/yama/ptrace_scope

run_all() {
  uname -srv
  bin/forku check || return
  status=0
  for file in $(echo "$tests" | tr , ' '); do
    node scripts/run-tests.js "$file" || status=1
  done
  return $status
}

run_all
echo "guest status: $?"
echo o >/proc/sysrq-trigger
# If this process ended first, the kernel would panic.
read -r _
