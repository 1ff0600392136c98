#!/bin/sh
# LMDB's defaults: is a transaction atomic and durable? Its table of readers, lock.mdb, is a shared mapping.
set -e
said() { grep -qx "$1" "$POWERCUT_MARKS"; }
put() { printf 'a\n%s\nb\n%s\n' "$1" "$1" | mdb_load -T .; }
case $1 in
setup) put old ;;
run) put new; echo committed ;;
check) found=$(mdb_dump -p . | grep '^ ' | xargs); [ "$found" = 'a new b new' ] || { [ "$found" = 'a old b old' ] && ! said committed; } ;;
esac
