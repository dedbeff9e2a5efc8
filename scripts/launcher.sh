#!/bin/sh
# Starts the version of Bulkhead that the file `current` names, and gives this process over to it. Only for a collector
# that can be upgraded does the shell stay: it starts the next version, and the watcher that may roll that one back.
#
# An upgrade never replaces this file. It needs no PATH, and its variables have a prefix since they would otherwise
# overwrite those of the environment.

bh_root=$0
while :; do
  case $bh_root in */*) ;; *) bh_root=./$bh_root ;; esac
  [ -L "$bh_root" ] || break
  bh_link=$(command -p readlink -- "$bh_root" 2>/dev/null || readlink -- "$bh_root") || exit 1
  case $bh_link in /*) bh_root=$bh_link ;; *) bh_root=${bh_root%/*}/$bh_link ;; esac
done
bh_root=$(CDPATH='' cd -P -- "${bh_root%/*}/" && pwd) || exit 1
bh_versions=$bh_root/versions

# `current` holds VERSION, or during a trial VERSION FALLBACK, and then `untried` if none of VERSION is known to run.
read_current() {
  bh_version='' bh_fallback='' bh_untried=''
  [ -r "$bh_root/current" ] && read -r bh_version bh_fallback bh_untried <"$bh_root/current"
  [ -f "$bh_versions/$bh_fallback/manifest.json" ] && return
  bh_fallback='' bh_untried=''
  [ -f "$bh_versions/$bh_version/manifest.json" ] && return
  bh_version=''
  for bh_file in "$bh_versions"/*/manifest.json; do
    [ -f "$bh_file" ] && bh_file=${bh_file%/*} && bh_version=${bh_file##*/}
  done
  [ -n "$bh_version" ] || { printf 'bulkhead: no version is installed in %s\n' "$bh_versions" >&2; exit 1; }
  printf 'bulkhead: %s names no installed version; using %s\n' "$bh_root/current" "$bh_version" >&2
}

become() {
  bh_file=$bh_versions/$1
  shift
  exec "$bh_file/node" "$bh_file/dist/cli/main.js" "$@"
}

is_collector() {
  case ${1-run} in run | -*) ;; *) return 1 ;; esac
  for bh_word; do
    case $bh_word in --once | -once | -h | --help | -V | --version) return 1 ;; esac
  done
}

# Reading the config properly would take a second start of Node. A false match costs only this shell's memory.
file_has_upgrade() {
  [ -f "$1" ] && [ -r "$1" ] || return 1
  while read -r bh_line || [ -n "$bh_line" ]; do
    case $bh_line in *[[:cntrl:]]upgrade[.:]*) return 0 ;; '#'*) ;; *upgrade[.:\"\'\ ]*) return 0 ;; esac
  done <"$1"
  return 1
}

config_has_upgrade() {
  bh_base='' bh_home=. bh_last='' bh_named=''
  for bh_word; do
    case $bh_last=$bh_word in
      *=upgrade[.:=]* | *=-Eupgrade[.:=]*) return 0 ;;
      *-path.config=*) bh_base=${bh_word#*-path.config=} ;;
      *-path.home=*) bh_home=${bh_word#*-path.home=} ;;
    esac
    case $bh_word in *=*) bh_last='' ;; *) bh_last=$bh_word ;; esac
  done
  bh_base=${bh_base:-$bh_home} bh_last=''
  for bh_word; do
    case $bh_last in -c | --config | -[ev]c) bh_file=$bh_word ;; *) bh_file='' ;; esac
    case $bh_word in --config=*) bh_file=${bh_word#*=} ;; -c?*) bh_file=${bh_word#-c} ;; esac
    bh_last=$bh_word bh_file=${bh_file#file:}
    [ -n "$bh_file" ] || continue
    bh_named=1
    [ -e "$bh_file" ] || bh_file=$bh_base/$bh_file
    file_has_upgrade "$bh_file" && return 0
  done
  [ -z "$bh_named" ] || return 1
  for bh_file in "$bh_base/bulkhead.yml" "$bh_base"/*beat.yml; do file_has_upgrade "$bh_file" && return 0; done
  return 1
}

read_current
if ! is_collector "$@" || [ ! -w "$bh_root" ]; then
  [ -z "$bh_untried" ] || become "$bh_fallback" "$@"
  become "$bh_version" "$@"
fi
[ -n "$bh_fallback" ] || [ "${BULKHEAD_SUPERVISE-}" = 1 ] || config_has_upgrade "$@" || become "$bh_version" "$@"

# Waits for a process, however many signals come meanwhile.
await() {
  while :; do
    bh_woken=''
    wait "$1"
    bh_status=$?
    [ -n "$bh_woken" ] && [ "$bh_status" -gt 128 ] || return 0
  done
}

stop() {
  bh_woken=1 bh_stopping=1
  for bh_pid in $bh_watcher $bh_collector; do kill -TERM "$bh_pid" 2>/dev/null; done
}

bh_stopping='' bh_collector='' bh_watcher=''
trap stop TERM INT QUIT
trap 'bh_woken=1; [ -z "$bh_collector" ] || kill -HUP "$bh_collector" 2>/dev/null' HUP
# By this, a collector says that it stops only to be started again.
trap 'bh_woken=1 bh_ran=' URG
# A command in the background would get /dev/null for its input. The low descriptors may be the user's.
{ true 9<&0; } 2>/dev/null || exec </dev/null
exec 9<&0

while :; do
  bh_ran=$bh_version
  (export BULKHEAD_LAUNCHER=$$ && become "$bh_version" "$@") <&9 9<&- &
  bh_collector=$!
  [ -z "$bh_stopping" ] || stop
  # The watcher is the proven version's, so it works whatever the new one does. One that fails is replaced.
  for bh_try in 1 2 3 4 5; do
    [ -n "$bh_fallback" ] && [ -z "$bh_stopping" ] || break
    (export BULKHEAD_LAUNCHER=$$ && become "$bh_fallback" upgrade-watch "$bh_version" "$bh_collector" "$bh_try" "$@") 9<&- &
    bh_watcher=$!
    [ -z "$bh_stopping" ] || stop
    await "$bh_watcher"
    bh_watcher=''
    [ "$bh_status" -ne 0 ] || break
  done
  await "$bh_collector"
  bh_collector=''
  [ -z "$bh_stopping" ] || exit "$bh_status"
  read_current
  [ "$bh_version" != "$bh_ran" ] || exit "$bh_status"
done
