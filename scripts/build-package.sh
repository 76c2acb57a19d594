#!/bin/sh
# The build as npm runs it: everything in a checkout, the native parts in an installed package.
set -eu
cd "$(dirname "$0")/.."
# npm pack prints the tarball's name on stdout.
exec >&2
scripts/check-prerequisites.sh

# npm hands --global down to its preparation of a git clone, which then gets no build tools.
if [ -d src ] && [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ "${npm_config_global:-}" = true ]; then
  echo "forku: npm cannot install a git URL globally; run npm pack URL, and install the tarball" >&2
  exit 1
fi

# A warning from a compiler that we have not tried is no reason to fail.
export WERROR=
if [ -d src ]; then
  exec make --no-print-directory -j2 WERROR= all
fi
if [ ! -d dist ]; then
  echo "forku: this package was made with scripts off; install it again with them on" >&2
  exit 1
fi

make --no-print-directory --silent -f native/Makefile
scripts/build-addon.sh
# npm has linked execu to the stand-in by now. From here on no shell runs before the launcher.
ln -sf ../../bin/execu packaging/npm/execu
