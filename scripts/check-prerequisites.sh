#!/bin/sh
# Fails, naming the Debian packages, unless this machine has what forku's build and tree need.
set -eu
packages=

lacks() {
  echo "forku: $1 is missing" >&2
  packages="$packages $2"
}

# CC and CXX may carry a wrapper or flags after the command.
needs_command() {
  command -v "${1%% *}" >/dev/null || lacks "$2" "$3"
}

needs_command "${CC:-cc}" 'a C compiler' gcc
needs_command "${CXX:-g++}" 'a C++ compiler' g++
needs_command objcopy objcopy binutils
needs_command make make make
needs_command "${npm_config_python:-${PYTHON:-python3}}" python3 python3

# The loader knows best where libraries are, and complains of one that it cannot preload.
case $(LD_PRELOAD=libfuse.so.2 /bin/sh -c : 2>&1) in
*libfuse*) lacks libfuse.so.2 libfuse2 ;;
esac

if [ -n "$packages" ]; then
  echo "forku: on Debian, run: apt-get install$packages" >&2
  exit 1
fi

if ! node -e 'process.exit(require("zlib").crc32 ? 0 : 1)'; then
  echo "forku: Node 20.15 or later is missing; in a checkout, run: scripts/install-packages.sh build" >&2
  exit 1
fi
