#!/bin/sh
# Captures a running program, restores it twice, and cleans up.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
export PATH="$root/bin:$PATH" FORKU_MOUNT="$scratch/sn"
cd "$scratch"

clean_up() {
  [ -z "${target:-}" ] || kill "$target" 2>/dev/null || true
  forku stop 2>/dev/null || true
  cd / && rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
trap 'exit 1' INT TERM

show() {
  printf '\n$ %s\n' "$*"
}

show forku monitor --daemon
forku monitor --daemon

show python3 examples/counter.py '&'
mkfifo output
python3 "$root/examples/counter.py" >output &
target=$!
exec 3<output
head -n 3 <&3

show ./forku.sh "$target" snap1
"$root/forku.sh" "$target" snap1
snapshot=sn/$target/snap1
show kill "$target"
kill "$target"
target=

if [ -e "$snapshot" ]; then
  show cat "$snapshot"
  cat "$snapshot"
fi

for _ in 1 2; do
  show execu "$snapshot" '| head -n 2'
  execu "$snapshot" | head -n 2 | tee counted
  [ "$(head -n 1 counted)" -gt 3 ]
done
printf '\nBoth copies counted on from the captured number.\n'
