#!/bin/sh
# SQLite with synchronous=EXTRA: one transaction that changes 100 pages. Needs sqlite3. UNSAFE=1: synchronous=OFF.
set -e
N=${N:-400}
[ "$UNSAFE" = 1 ] && sync=off || sync=extra
case $1 in
setup) sqlite3 db "create table t(v, pad); insert into t select 1, printf('%0900d', value) from generate_series(1, $N)" ;;
run) sqlite3 db "pragma synchronous = $sync; update t set v = 2"; echo committed ;;
check)
  sum=$(sqlite3 db 'pragma integrity_check; select sum(v) from t' | xargs)
  [ "$sum" = "ok $((2 * N))" ] || { [ "$sum" = "ok $N" ] && ! grep -qx committed "$POWERCUT_MARKS"; } || { echo "found: $sum" >&2; exit 1; } ;;
esac
