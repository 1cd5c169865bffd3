#   client ------------ lan0  this host  wan0 ------------ origin, and behind it the site
#   192.0.2.2      192.0.2.1             198.51.100.1      198.51.100.2       203.0.113.10
# The site answers with the address that it saw, which tells the way that a connection took.
SITE=203.0.113.10
DIRECT=192.0.2.2 BY_SOCKS=$SITE BY_WIREGUARD=10.9.0.2

on() { ip netns exec "$@"; }

build_lab() {
	ip netns add client
	ip netns add origin
	ip -batch - <<-END
		link add lan0 type veth peer name eth0 netns client
		link add wan0 type veth peer name eth0 netns origin
		address add 192.0.2.1/24 dev lan0
		address add 198.51.100.1/24 dev wan0
		link set lan0 up
		link set wan0 up
		route add default via 198.51.100.2
	END
	ip -n client -batch - <<-END
		address add 192.0.2.2/24 dev eth0
		link set eth0 up
		route add default via 192.0.2.1
	END
	ip -n origin -batch - <<-END
		link set lo up
		address add $SITE/32 dev lo
		address add 198.51.100.2/24 dev eth0
		link set eth0 up
		route add 192.0.2.0/24 via 198.51.100.1
		link add wg0 type wireguard
		address add 10.9.0.1/24 dev wg0
		link set wg0 up
	END
	sysctl -qw net.ipv4.ip_forward=1
	wg genkey >/run/server.key
	wg genkey >/run/client.key
	on origin wg set wg0 listen-port 51820 private-key /run/server.key \
		peer "$(wg pubkey </run/client.key)" allowed-ips $BY_WIREGUARD
	cat >/run/site <<-'END'
		while read -r line && [ ${#line} -gt 1 ]; do :; done
		printf 'HTTP/1.0 200 OK\r\n\r\n%s' "$SOCAT_PEERADDR"
	END
	in_origin socat -t 60 TCP4-LISTEN:80,fork,reuseaddr,backlog=256 'EXEC:sh /run/site'
	in_origin microsocks -i 198.51.100.2 -u gateway -P s3cret
	eventually seen_as $DIRECT
}

in_origin() { systemd-run --quiet --property=NetworkNamespacePath=/run/netns/origin "$@"; }

fetch() { on client curl --silent --show-error --max-time 180 "$@" http://$SITE/; }

# The site sees the client as $1. The rest is for curl.
seen_as() { is "$(fetch "${@:2}")" "$1"; }

is() { [[ $1 == "$2" ]] || { echo "expected \"$2\", got \"$1\""; false; }; }

has() { [[ $1 == *"$2"* ]] || { echo "expected \"$2\" in: $1"; false; }; }

fails() { ! "$@" || { echo "this should have failed: $*"; false; }; }

eventually() {
	local deadline=$((SECONDS + 90))
	until "$@" >/dev/null 2>&1; do
		((SECONDS < deadline)) || { "$@"; return; }
		sleep 1
	done
}

property() { systemctl show --value --property="$1" turnout; }

property_is() { is "$(property "$1")" "$2"; }

logged() { has "$(journalctl --quiet --output=cat --unit=turnout "${@:2}")" "$1"; }

passed=0 failed=0

# Runs the function $1 up to its first failure.
check() {
	local start=$SECONDS since=$EPOCHSECONDS
	(
		set -eE
		trap 'echo "failed: $BASH_COMMAND"' ERR
		"$1"
	) >/run/check.log 2>&1
	if (($? == 0)); then
		echo "ok: ${1//_/ } ($((SECONDS - start)) s)"
		((++passed))
	else
		echo "FAILED: ${1//_/ }"
		{ tail -n 30 /run/check.log; journalctl --quiet --unit='turnout*' --since="@$since" --lines=30; } | sed 's/^/    /'
		((++failed))
	fi
}
