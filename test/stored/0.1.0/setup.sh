#!/bin/sh
set -e
ip -4 -force -batch - <<'END' 2>/dev/null || true
rule del pref 91 fwmark 0x01000000/0x01000000 lookup 20800
rule del pref 92 fwmark 0x04000000/0x04000000 lookup 20801
rule del pref 90 fwmark 0x02000000/0x02000000 goto 93
rule del pref 90 fwmark 0x04000000/0x04000000 goto 93
rule del pref 93 nop
route del local default dev lo table 20800
route del unreachable default metric 4096 table 20801
route del default table 20801
address flush to 169.254.208.1/32 scope host
END
ip -6 -force -batch - <<'END' 2>/dev/null || true
rule del pref 91 fwmark 0x01000000/0x01000000 lookup 20800
rule del pref 92 fwmark 0x04000000/0x04000000 lookup 20801
route del local default dev lo table 20800
route del unreachable default metric 4096 table 20801
route del default table 20801
END
ip -4 -batch - <<'END'
route add local default dev lo table 20800
route add unreachable default metric 4096 table 20801
address add 169.254.208.1/32 dev tun0 scope host
route add default dev tun0 table 20801
rule add pref 93 nop
rule add pref 90 fwmark 0x02000000/0x02000000 iif lo goto 93
rule add pref 90 fwmark 0x04000000/0x04000000 iif tun0 goto 93
rule add pref 91 fwmark 0x01000000/0x01000000 lookup 20800
rule add pref 92 fwmark 0x04000000/0x04000000 lookup 20801
END
ip -6 -batch - <<'END'
route add local default dev lo table 20800
route add unreachable default metric 4096 table 20801
route add default dev tun0 table 20801
rule add pref 91 fwmark 0x01000000/0x01000000 lookup 20800
rule add pref 92 fwmark 0x04000000/0x04000000 lookup 20801
END
nft -f - <<'END'
table inet turnout_setup
flush table inet turnout_setup
table inet turnout_setup {
	chain sort {
		# What is accepted goes its usual way. What returns is captured.
		ct direction reply ct mark & 0x20000000 == 0 accept
		ct direction original ct mark & 0x20000000 != 0 accept
		ct mark & 0x08000000 != 0 return
		# A server's side of a connection that is older than these rules, such as a login.
		ct state new,established,untracked tcp flags & (syn | ack) != syn tcp sport { 1-32767 } accept
		meta l4proto { tcp, udp } th dport 53 return
		fib daddr type { local, broadcast, anycast, multicast } accept
		ip daddr { 0.0.0.0/8, 10.0.0.0/8, 100.64.0.0/10, 127.0.0.0/8, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16, 224.0.0.0/4, 255.255.255.255/32 } accept
		ip6 daddr { ::/127, fc00::/7, fe80::/10, ff00::/8 } accept
		meta l4proto { tcp, udp } ip daddr . th dport { 192.0.2.7 . 1080 } accept
	}
	chain refuse {
		meta mark set meta mark & 0xf8ffffff
		meta l4proto tcp reject with tcp reset
		reject with icmpx port-unreachable
	}
	chain screen {
		# Only TCP and UDP can be carried. Errors about them are for the gateway to hear.
		ct state related meta l4proto { icmp, icmpv6 } return
		meta l4proto != { tcp, udp } reject with icmpx admin-prohibited
		# A link-local resolver, in whose name no answer could be sent.
		ip6 daddr fe80::/10 goto refuse
		ct mark set ct mark | 0x08000000
	}
	chain deliver {
		meta l4proto { tcp, udp } tproxy ip to 127.0.0.1:12080 meta mark set meta mark | 0x01000000 accept
		meta l4proto { tcp, udp } tproxy ip6 to [::1]:12080 meta mark set meta mark | 0x01000000 accept
		meta l4proto { icmp, icmpv6 } meta mark set meta mark | 0x01000000 accept
		# Nothing listens.
		goto refuse
	}
	chain lan {
		jump sort
		jump screen
		meta l4proto { tcp, udp } th dport != 53 meta mark set meta mark | 0x04000000 accept
		meta mark set meta mark | 0x02000000
		goto deliver
	}
	chain prerouting {
		type filter hook prerouting priority -90; policy accept;
		iif "lo" meta mark & 0x01000000 != 0 goto deliver
		iif "lo" accept
		iifname "tun0" ct state new ct mark set ct mark | 0x28000000
		iifname "tun0" accept
		iifname "lan0" goto lan
		# An outgoing connection that is older than these rules, whose server speaks first.
		ct state new tcp flags & (syn | ack) != syn tcp dport != { 1-32767 } ct mark set ct mark | 0x20000000
		ct state new udp sport 443 udp dport >= 32768 ct status & dnat == 0 ct mark set ct mark | 0x20000000
	}
	chain input {
		type filter hook input priority 200; policy accept;
		# Behind a filtering bridge TPROXY loses its socket, and this host's service on that port would answer.
		meta mark & 0x01000000 != 0 meta l4proto { tcp, udp } socket transparent 0 drop
		meta mark set meta mark & 0xf8ffffff
	}
	chain output {
		type route hook output priority -90; policy accept;
		# The gateway answers in a destination's name, on a flow that the kernel has forgotten.
		oifname "lo" ct state new meta l4proto { tcp, udp } fib saddr type != local ct mark set ct mark | 0x28000000 accept
		oifname "lan0" ct state new meta l4proto { tcp, udp } fib saddr type != local ct mark set ct mark | 0x28000000 accept
	}
	chain guard {
		type filter hook postrouting priority -90; policy accept;
		# If the routes are gone or overruled, what was captured must still not leave.
		oif "lo" accept
		oifname "tun0" accept
		meta mark & 0x07000000 != 0 counter drop
	}
}
END
