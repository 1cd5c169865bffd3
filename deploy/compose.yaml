# Sends all TCP, UDP and DNS of the container "app" through an upstream:
#   UPSTREAM=socks5://192.0.2.7:1080 docker compose -f deploy/compose.yaml up
# This file has not been run under Docker. A test runs its command with its capabilities in plain namespaces.
services:
  turnout:
    build: ..
    # Docker gives the capabilities below to root alone.
    user: "0:0"
    # Without "--tun", "tun0" it captures the same by TPROXY, and needs neither SYS_ADMIN nor the device.
    command: ["--tun", "tun0", "--setup", "--kill-switch", "--dns", "virtual"]
    environment:
      # An upstream that is given by name needs TURNOUT_NAME_SERVERS too, because of "dns" below.
      TURNOUT_UPSTREAM: ${UPSTREAM:?set UPSTREAM to the URL of a proxy}
    cap_drop: ["ALL"]
    cap_add: ["NET_ADMIN", "NET_RAW", "SYS_ADMIN"]
    devices: ["/dev/net/tun"]
    # Docker would pass queries to the host's resolver, out of Turnout's sight. To a server that is named here it sends
    # them from the container's network, where Turnout answers. Any address will do.
    dns: ["192.0.2.53"]
    volumes: ["state:/var/lib/turnout"]
    healthcheck:
      test: ["CMD", "nft", "list", "table", "inet", "turnout_setup"]
      interval: 5s

  app:
    image: curlimages/curl
    command: ["https://example.com/"]
    network_mode: service:turnout
    # With NET_RAW, which Docker grants unless told, it could send past the rules.
    cap_drop: ["NET_RAW"]
    depends_on:
      turnout:
        condition: service_healthy

volumes:
  state:
