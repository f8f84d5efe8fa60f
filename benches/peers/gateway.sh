# shellcheck shell=bash
# Four RTP flows of 250 Mb/s for 30 s, through two relays each: a pair of gateways, plain and protected, and then socat.
# As root with nftables, the protected pair runs once more in a namespace that loses 1% of the WAN's datagrams.
# A relay doesn't read the payload, so uncompressed video of that rate stands for JPEG XS.
flows=(0 1 2 3)
frames=${FRAMES:-1800}
bars() { gccg-pack -q --pattern bars --size 1080x194 --rate 60 --channels 0 --frames "$1"; }

# NAME PID...: sends to ports from 15100, counts what comes to those from 15300, and ends the relays.
cross() {
  local flow ends=()
  for flow in "${flows[@]}"; do
    gccg-ingest "rtp://127.0.0.1:$((15300 + 2 * flow))" --timeout 2s -o /dev/null 2>"received$flow" &
    ends+=($!)
    bound $((15300 + 2 * flow))
  done
  for flow in "${flows[@]}"; do
    bars "$frames" | gccg-linearize -o "rtp://127.0.0.1:$((15100 + 2 * flow))" 2>"sent$flow" &
    ends+=($!)
  done
  wait "${ends[@]}"

  total() { grep -ho "[0-9]* datagrams $1" "$1"? | awk '{ sum += $1 } END { print sum }'; }
  echo "$1: $(total sent) datagrams sent, $(total received) received; the relays took $(cpu_of "${@:2}") s of CPU"
  curl -sf http://127.0.0.1:1502{0,1}/status | jq -rs 'select(length > 0) | map(.senders[]) as $senders | map(.receivers[]) |
    "  \(map(.retransmitted) | add) recovered, \(map(.lost) | add) lost, \($senders | map(.dropped) | add) over the bandwidth"' || true
  kill "${@:2}"
  wait "${@:2}" || true
}

# PORT senders|receivers FLOW, with the patch on standard input
activate() {
  local id
  id=$(curl -sf "http://127.0.0.1:$1/status" | jq -r ".$2[] | select(.face == \"inside\" and .name == \"facility2:e$3\") | .id")
  jq '. + {master_enable: true, activation: {mode: "activate_immediate"}}' |
    curl -sf -X PATCH -d @- "http://127.0.0.1:$1/x-nmos/connection/v1.1/single/$2/$id/staged" >/dev/null
}

are_connected() { curl -sf http://127.0.0.1:15020/status | jq -e '[.senders[] | select(.active)] | length == 4'; }

# NAME plain|protected
gateways() {
  local side port flow relays=()
  rm -rf ./*-state
  for side in offering consuming; do
    sed "/^..booking/,\$d; s/\"1G\"/\"1.2G\"/; s/^media = .*/media = \"$2\"/" $side.toml >run-$side.toml
    printf "[discovery]\nmode = 'off'\n" >>run-$side.toml
    port=$((15020 + ${#relays[@]}))
    gccg-nmos-node -q --config run-$side.toml --listen 127.0.0.1:$port &
    relays+=($!)
    retry curl -sf http://127.0.0.1:$port/status
    jq -n '{start: "0:0", end: "4000000000:0", elements: [range(4) | {id: "e\(.)"}]}' |
      curl -sf -X PUT -d @- http://127.0.0.1:$port/bookings/facility2/bench >/dev/null
  done

  for flow in "${flows[@]}"; do
    bars 1 | gccg-linearize -q --to st2110 --dest "127.0.0.1:$((15100 + 2 * flow))" --sdp-out sdp >/dev/null
    jq -Rs '{transport_file: {type: "application/sdp", data: .}}' sdp/0-video.sdp | activate 15020 receivers "$flow"
    echo "{\"transport_params\": [{\"destination_ip\": \"127.0.0.1\", \"destination_port\": $((15300 + 2 * flow))}]}" |
      activate 15021 senders "$flow"
  done
  retry are_connected
  sleep 1
  cross "$1" "${relays[@]}"
}

# The WAN's ports start at 20000. The kernel may carry several datagrams as one, and then loses them together.
with_loss() {
  ip link set lo up
  nft -f - <<'END'
table ip wan {
  chain arriving {
    type filter hook input priority filter
    udp dport 20000-20015 numgen random mod 100 < 1 drop
    udp sport 20000-20015 numgen random mod 100 < 1 drop
  }
}
END
  gateways "protected gateways, 1% loss" protected
}

socat_relays() {
  local port relays=()
  for port in 151{00,02,04,06} 152{00,02,04,06}; do
    socat -u "UDP-RECV:$port,bind=127.0.0.1,rcvbuf=134217728" "UDP-SENDTO:127.0.0.1:$((port + 100))" &
    relays+=($!)
  done
  cross socat "${relays[@]}"
}

if [ "${1:-}" = with_loss ]; then
  with_loss
  return
fi
gccg-nmos-node gateway init . --wan 127.0.0.1:15010 2>/dev/null
gateways "plain gateways" plain
gateways "protected gateways" protected
if unshare --net nft list ruleset 2>/dev/null; then
  here=$(dirname "${BASH_SOURCE[0]}")
  unshare --net bash -ec "source '$here/prelude.sh'; source '$here/gateway.sh' with_loss"
else
  echo "1% loss: not run, as it needs root and nftables"
fi
socat_relays
