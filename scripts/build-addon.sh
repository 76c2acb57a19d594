#!/bin/sh
# Builds the addon with npm's own node-gyp.
set -eu

# The headers that came with this Node, if any, spare a download.
prefix=$(node -p 'path.resolve(process.execPath, "../..")')
if [ -f "$prefix/include/node/node_api.h" ]; then
  export npm_config_nodedir="$prefix"
fi
if [ -n "${npm_config_node_gyp:-}" ]; then
  exec node "$npm_config_node_gyp" rebuild --jobs max --loglevel warn
fi
exec npm exec --offline --call 'node-gyp rebuild --jobs max --loglevel warn'
