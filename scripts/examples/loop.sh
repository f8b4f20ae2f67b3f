#!/bin/sh
# Restore each Matroska file of a folder, one after another:  loop.sh TAPES RESTORED [FLAG...]
set -u
tapes=$1 restored=$2
shift 2
mkdir -p "$restored"
status=0
for tape in "$tapes"/*.mkv; do
    output=$restored/$(basename -- "$tape")
    [ -e "$output" ] && continue  # a file under its final name is whole
    vidrestore restore "$@" -o "$output" -- "$tape" || status=1
done
exit $status
