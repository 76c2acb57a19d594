# shellcheck shell=sh
# Source this file, in bash, zsh or dash, to put execu and forku on the PATH.

# bash and zsh tell a sourced file its name. dash does not, but has it open.
# shellcheck disable=SC3028,SC3054
for forku_file in "${BASH_SOURCE:-$0}" "/proc/$$/fd/"* ./execu.sh; do
  forku_file=$(readlink -f -- "$forku_file" 2>/dev/null) || continue
  case $forku_file in */execu.sh) break ;; esac
done

if [ -x "${forku_file%/*}/bin/execu" ]; then
  case :$PATH: in
  *":${forku_file%/*}/bin:"*) ;;
  *) export PATH="${forku_file%/*}/bin:$PATH" ;;
  esac
  unset forku_file
else
  echo "execu.sh: execu is not built; run make in ${forku_file%/*}" >&2
  unset forku_file
  false
fi
