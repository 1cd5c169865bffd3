# Runs in the guest, as root. Each check goes on from where the one before left off.
. /mnt/lab.sh
export DEBIAN_FRONTEND=noninteractive SYSTEMD_PAGER=
INI=/etc/turnout/turnout.ini LIST=/etc/turnout/upstreams.ini
SOCKS_UPSTREAM=$'[socks]\nurl = socks5://gateway:s3cret@198.51.100.2:1080'

restart() { systemctl reset-failed turnout && systemctl restart turnout; }

as_nobody() { setpriv --reuid=nobody --regid=nogroup --clear-groups "$@"; }

installing_starts_nothing() {
	dpkg --install /mnt/turnout_*-1_*.deb
	is "$(systemctl is-active turnout.service turnout.socket | xargs)" "inactive inactive"
	is "$(systemctl is-enabled turnout.service turnout.socket | xargs)" "disabled disabled"
	is "$(nft list ruleset)" ""
	fails systemctl start turnout
	systemctl stop turnout
	logged "there are no upstreams" --priority=err
}

it_is_ready_with_a_status_line() {
	echo "$SOCKS_UPSTREAM" >>$LIST
	printf '%s\n' "test-url = http://$SITE/" "test-dns = $SITE:53" "max-wait = 60" >>$INI
	systemctl enable --now turnout
	seen_as $BY_SOCKS --socks5 192.0.2.1:2080
	eventually property_is StatusText "serving (1/1 upstream proxies up)"
	is "$(ps -o user= "$(property MainPID)")" turnout
	has "$(grep CapEff "/proc/$(property MainPID)/status")" 0000000000000000
}

only_root_and_the_service_read_passwords() {
	fails as_nobody cat $LIST
	fails logged s3cret
}

reload_reads_a_replaced_list() {
	local pid=$(property MainPID)
	(umask 027 && printf '%s\n' "$SOCKS_UPSTREAM" "[dead]" "url = http://198.51.100.2:1" >$LIST.new)
	mv $LIST.new $LIST
	systemctl reload turnout
	eventually property_is StatusText "serving (1/2 upstream proxies up)"
	property_is MainPID "$pid"
}

the_journal_has_priorities() {
	echo "[broken" >$LIST
	systemctl reload turnout
	eventually logged "reload failed" --priority=err..err
	logged "listening on" --priority=info..info
	fails logged "listening on" --priority=warning
	echo "$SOCKS_UPSTREAM" >$LIST
	eventually property_is ActiveState active
}

root_has_the_status_and_the_token() {
	has "$(turnout status)" socks
	local api=(curl --silent --output /dev/null --write-out '%{http_code}' http://127.0.0.1:8080/api/v1/connections)
	is "$("${api[@]}")" 401
	is "$("${api[@]}" --header "Authorization: Bearer $(turnout token)")" 200
	fails as_nobody turnout token
}

the_watchdog_restarts_a_frozen_process() {
	property_is NRestarts 0
	kill -STOP "$(property MainPID)"
	eventually property_is NRestarts 1
	logged "Watchdog timeout"
	eventually property_is ActiveState active
}

a_redirected_connection_takes_the_upstream() {
	sed '/^\tchain output/,/^\t}/d' /usr/share/doc/turnout/deploy/turnout.nft | nft --file -
	seen_as $BY_SOCKS
}

# Clients keep coming over a restart, and some must have come while no gateway was ready.
restart_under_load() {
	local clients=() pid=$(property MainPID)
	restart &
	local restarting=$!
	while kill -0 $restarting 2>/dev/null; do
		seen_as $BY_SOCKS &
		clients+=($!)
		sleep 1
	done
	for client in $restarting "${clients[@]}"; do wait "$client"; done
	((${#clients[@]} > 1))
	fails property_is MainPID "$pid"
}

a_restart_under_socket_activation_refuses_nothing() {
	systemctl stop turnout
	fails fetch
	systemctl enable --now turnout.socket
	seen_as $BY_SOCKS
	restart_under_load
	has "$(turnout status)" socks
}

an_upgrade_restarts_it_and_keeps_the_settings() {
	local pid=$(property MainPID) before=$(cat /etc/turnout/*) token=$(turnout token)
	dpkg --install /mnt/turnout_*-2_*.deb
	property_is ActiveState active
	fails property_is MainPID "$pid"
	is "$(cat /etc/turnout/*)" "$before"
	is "$(turnout token)" "$token"
	seen_as $BY_SOCKS
}

use_wireguard() {
	cat >/etc/turnout/wg0.conf <<-END
		[Interface]
		PrivateKey = $(cat /run/client.key)
		Address = $BY_WIREGUARD/32
		[Peer]
		PublicKey = $(wg pubkey </run/server.key)
		Endpoint = 198.51.100.2:51820
		AllowedIPs = 0.0.0.0/0
	END
	printf '%s\n' "[vpn]" "protocol = wireguard" "config = wg0.conf" "$@" >$LIST
}

wireguard_runs_on_the_kernel_module_with_the_drop_in() {
	use_wireguard
	systemctl reload turnout
	eventually logged "WireGuard needs CAP_NET_ADMIN"
	cp -rs /usr/share/turnout/turnout.service.d /etc/systemd/system/ && systemctl daemon-reload
	restart
	seen_as $BY_WIREGUARD
	eventually property_is StatusText "serving (1/1 upstream proxies up)"
	fails pgrep wireguard-go
	is "$(ip link show type wireguard)" ""
	# A reload changes the running tunnel.
	echo "PersistentKeepalive = 25" >>/etc/turnout/wg0.conf
	turnout reload
	seen_as $BY_WIREGUARD
}

wireguard_go_runs_with_the_drop_in() {
	use_wireguard "engine = wireguard-go"
	restart
	seen_as $BY_WIREGUARD
	pgrep wireguard-go
}

# Turnout's upstream is the tunnel of the check before, so the site sees that address.
a_wireguard_peer_comes_in_by_the_kernel_module() {
	cp $INI /run/saved.ini
	turnout wg-pair --endpoint 192.0.2.1 --gateway /etc/turnout/in.conf --peer /run/phone.conf
	chown turnout /etc/turnout/in.conf
	echo "listen = wg://:51820?config=in.conf&engine=kernel" >>$INI
	restart
	on client ip link add phone type wireguard
	wg-quick strip /run/phone.conf >/run/phone.stripped
	on client wg setconf phone /run/phone.stripped
	on client ip address add "$(sed -n 's/^Address = \([^,]*\),.*/\1/p' /run/phone.conf)" dev phone
	on client ip link set phone up
	on client ip route add $SITE dev phone
	seen_as $BY_WIREGUARD
	turnout wg-pair --add --gateway /etc/turnout/in.conf --peer /run/tablet.conf
	turnout reload
	eventually logged "its peers are now 2"
	seen_as $BY_WIREGUARD
	is "$(ip link show type wireguard)" ""
	on client ip link delete phone
	cat /run/saved.ini >$INI
	rm /etc/turnout/in.conf
}

setup_captures_the_lan_and_a_restart_refuses_nothing() {
	systemctl stop turnout.socket turnout
	nft delete table inet turnout
	seen_as $DIRECT
	echo "$SOCKS_UPSTREAM" >$LIST
	sed -i -E 's/^;(setup|lan|kill-switch) /\1 /' $INI
	mkdir -p /etc/systemd/system/turnout.socket.d
	sed -n '/^\[Socket\]/,/^```/{/^```/!p}' /usr/share/doc/turnout/docs/systemd.md >/etc/systemd/system/turnout.socket.d/setup.conf
	systemctl daemon-reload
	systemctl start turnout.socket turnout
	seen_as $BY_SOCKS
	restart_under_load
}

setup_works_through_a_tun_with_a_strict_filter() {
	systemctl disable --now turnout.socket
	sysctl -qw net.ipv4.conf.all.rp_filter=1
	sed -i 's/^port = .*/tun = tun0/' $INI
	restart
	seen_as $BY_SOCKS
	has "$(turnout status)" socks
}

removing_keeps_the_kill_switch_and_purging_leaves_nothing() {
	systemctl stop turnout
	fails fetch --max-time 10
	systemctl start turnout
	dpkg --remove turnout
	fails pgrep --uid turnout
	fails fetch --max-time 10
	test -d /var/lib/turnout/
	sh /run/turnout-unblock
	is "$(nft list ruleset)" ""
	is "$(ip rule | wc -l)" 3
	seen_as $DIRECT
	test -e $INI
	rm -r /etc/turnout/wg0.conf /etc/systemd/system/turnout.socket.d
	dpkg --purge turnout
	is "$(find /etc /usr /var/lib /run -name '*turnout*' -not -path '/run/systemd/*')" ""
}

echo "$(. /etc/os-release && echo "$PRETTY_NAME"), Linux $(uname -r), $(systemctl --version | head -n 1)"
check build_lab
check installing_starts_nothing
check it_is_ready_with_a_status_line
check only_root_and_the_service_read_passwords
check reload_reads_a_replaced_list
check the_journal_has_priorities
check root_has_the_status_and_the_token
check the_watchdog_restarts_a_frozen_process
check a_redirected_connection_takes_the_upstream
check a_restart_under_socket_activation_refuses_nothing
check an_upgrade_restarts_it_and_keeps_the_settings
check wireguard_runs_on_the_kernel_module_with_the_drop_in
check wireguard_go_runs_with_the_drop_in
check a_wireguard_peer_comes_in_by_the_kernel_module
check setup_captures_the_lan_and_a_restart_refuses_nothing
check setup_works_through_a_tun_with_a_strict_filter
check removing_keeps_the_kill_switch_and_purging_leaves_nothing
echo "$passed passed, $failed failed"
