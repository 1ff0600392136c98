#!/bin/sh
# A setup of 50 MB in 2,000 files, of which the program safely replaces one. UNSAFE=1: it syncs nothing.
set -e
case $1 in
setup) mkdir files; head -c 50000000 /dev/urandom | split -a 4 -d -b 25000 - files/f; echo old >version ;;
run) echo new >next; [ "$UNSAFE" = 1 ] || sync next; mv next version ;;
check) grep -qx -e old -e new version; [ "$(ls files | wc -l)" = 2000 ] ;;
esac
