#!/bin/sh
# For a Linux router (5.13 or later) that shares its LAN's IPv4 clients among gateways on another link. Each runs:
#   turnout --setup --lan lan0 --kill-switch --list upstreams.ini
# and has a route to the LAN through this router. Run it again with the gateways that are to stay:
#   ecmp.sh lan0 gateways0 10.0.0.2 10.0.0.3
set -eu
if [ $# -lt 3 ]; then
  echo "usage: $0 LAN-INTERFACE GATEWAYS-INTERFACE GATEWAY-ADDRESS..." >&2
  exit 2
fi
lan=$1 link=$2 table=2080 group=
shift 2

# Hash the source address alone, so that a client's queries and connections all meet one gateway.
echo 1 >/proc/sys/net/ipv4/fib_multipath_hash_fields
echo 3 >/proc/sys/net/ipv4/fib_multipath_hash_policy

for gateway; do
  # A hop keeps its number from run to run, and with that its clients. So the addresses' last parts must differ.
  id=$((table * 1000 + ${gateway##*.}))
  ip nexthop replace id $id via "$gateway" dev "$link"
  group=${group:+$group/}$id
done
# In a resilient group, losing a gateway moves only that gateway's clients.
ip nexthop replace id $table group "$group" type resilient buckets 256 idle_timer 600
ip route replace default nhid $table table $table

# Only the LAN's traffic, and only what would take the default route.
if [ -z "$(ip rule list priority $table)" ]; then
  ip rule add priority $((table - 1)) iif "$lan" lookup main suppress_prefixlength 0
  ip rule add priority $table iif "$lan" lookup $table
fi
