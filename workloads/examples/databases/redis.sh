#!/bin/sh
# Redis with an append-only log takes 10 SETs. SYNC=no makes it unsafe. Arguments go to powercut.
# Redis refuses a log whose tail is zeros, so the server's command first repairs it, as an operator would.
exec ${POWERCUT:-npx powercut} exec "$@" \
  --serve 'for list in */*.manifest; do yes | redis-check-aof --fix "$list"; done
    redis-server --port $POWERCUT_PORT --bind 127.0.0.1 --save "" --appendonly yes --appendfsync ${SYNC:-always}' \
  --ready 'redis-cli -p $POWERCUT_PORT ping | grep -q PONG' \
  --check 'n=$(redis-cli -p $POWERCUT_PORT dbsize); echo "$n keys"; [ "$n" -ge $(grep -c OK "$POWERCUT_MARKS") ]' \
  -- sh -c 'for key in $(seq 10); do redis-cli -p $POWERCUT_PORT set $key 1; done'
