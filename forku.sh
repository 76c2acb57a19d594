#!/bin/sh
# Captures process PID as sn/PID/NAME.
if [ $# -ne 2 ]; then
  echo "usage: $0 PID NAME" >&2
  exit 2
fi

# Writing to the tree spares the start-up of Node, which takes longer than a small capture.
mount=${FORKU_MOUNT:-sn}
case $1 in '' | 0* | *[!0-9]* | ??????????*) mount= ;; esac
case $2 in '' | *[![:graph:]]*) mount= ;; esac
if [ -n "$mount" ] && [ -f "$mount/control" ] && [ -L "$mount/socket" ]; then
  printf '%s %s\n' "$1" "$2" 2>/dev/null >"$mount/control" && exit 0
  reason=$(sed -n "s/^[^ ]* \(cannot capture $1: \)/\1/p" "$mount/control" | tail -n 1)
  if [ -n "$reason" ]; then
    printf 'forku: %s\n' "$reason" >&2
    exit 1
  fi
fi
exec "$(dirname "$(readlink -f "$0")")/bin/forku" snapshot -- "$1" "$2" >/dev/null
