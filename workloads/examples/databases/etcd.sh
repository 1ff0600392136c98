#!/bin/sh
# etcd: 20 puts. It preallocates logs of 64 MB. Needs etcd-server and etcd-client. UNSAFE=1: --unsafe-no-fsync.
set -e
N=${N:-20}
[ "$UNSAFE" = 1 ] && opt=--unsafe-no-fsync || opt=
data=$PWD/data
T=$(mktemp -d); pid=
trap '[ -z "$pid" ] || kill -9 $pid 2>/dev/null; rm -rf "$T"' EXIT
# etcd puts a Unix socket into its working directory, under the name in its address.
cd "$T"
ctl() { ETCDCTL_API=3 etcdctl --endpoints unix://client:0 "$@"; }
start() {
  etcd --data-dir "$data" $opt --heartbeat-interval 5 --election-timeout 50 --listen-client-urls unix://client:0 --advertise-client-urls unix://client:0 \
    --listen-peer-urls unix://peer:0 --initial-advertise-peer-urls unix://peer:0 --initial-cluster default=unix://peer:0 >log 2>&1 & pid=$!
  until grep -q 'serving.* client' log; do
    kill -0 $pid 2>/dev/null || { pid=; tail -n 1 log >&2; exit 1; }
    sleep 0.01
  done
}
stop() { kill -$1 $pid; wait $pid 2>/dev/null || :; pid=; }
case $1 in
setup) start; ctl put k0 v0 >/dev/null; stop TERM ;;
run) start; for i in $(seq $N); do ctl put k$i v$i >/dev/null; echo "ack $i"; done; stop KILL ;;
check)
  acked=$(grep -c '^ack' "$POWERCUT_MARKS") || :
  start; got=$(ctl get --prefix k --print-value-only | sort -V | head -n $((acked + 1))); stop KILL
  [ "$got" = "$(seq -f v%g 0 $acked)" ] || { echo "acknowledged $acked, found:" $got >&2; exit 1; } ;;
esac
