# Completion for bash. The generator names these functions after the command, and adds
# _PROGRAM_grammar COMMAND, which sets commands, operands and rest, and adds to flags and values.

_PROGRAM_offer() {
  local kind=$1 word=$2 how
  case $kind in
  pid) how=(-W "$(cd /proc && echo [0-9]*)") ;;
  file | directory | command)
    how=(-A "$kind")
    compopt -o filenames
    ;;
  choice:*) how=(-W "${kind#*:}") ;;
  *) return ;;
  esac
  mapfile -t COMPREPLY < <(compgen "${how[@]}" -- "$word")
}

_PROGRAM() {
  local commands flags='' rest word current=$2 awaited='' position=0 literal='' chosen=''
  local -a operands
  local -A values=()
  _PROGRAM_grammar ''

  # bash splits --flag=value into three words.
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if [[ $awaited ]]; then
      [[ $word == = ]] || awaited=
    elif [[ ! $literal && $word == -- ]]; then
      literal=yes
    elif [[ ! $literal && $word == -?* ]]; then
      awaited=${values[$word]-}
    elif [[ $commands ]]; then
      chosen=$word
      _PROGRAM_grammar "$chosen"
    else
      position=$((position + 1))
      # Without subcommands, all that follows the first operand belongs to the program.
      [[ $chosen ]] || literal=yes
    fi
  done

  if [[ $awaited ]]; then
    _PROGRAM_offer "$awaited" "$current"
  elif [[ ! $literal && $current == -* ]]; then
    _PROGRAM_offer "choice:$flags" "$current"
  elif [[ $commands ]]; then
    _PROGRAM_offer "choice:$commands" "$current"
  elif [[ $rest == command && $position -gt ${#operands[@]} ]]; then
    _PROGRAM_offer file "$current"
  else
    _PROGRAM_offer "${operands[position]-$rest}" "$current"
  fi
}

complete -F _PROGRAM PROGRAM
