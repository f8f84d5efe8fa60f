# shellcheck shell=bash
# Four RTP flows of 250 Mb/s for 30 s, through two relays each: a pair of gateways, then socat. A relay doesn't read
# the payload, so uncompressed video of that rate stands for JPEG XS.
flows=(0 1 2 3)
bars() { gccg-pack -q --pattern bars --size 1080x194 --rate 60 --channels 0 --frames "$1"; }

# NAME PID...: sends to ports from 15100, and counts what comes to those from 15300.
cross() {
  local flow ends=()
  for flow in "${flows[@]}"; do
    gccg-ingest "rtp://127.0.0.1:$((15300 + 2 * flow))" --timeout 2s -o /dev/null 2>"received$flow" &
    ends+=($!)
    bound $((15300 + 2 * flow))
  done
  for flow in "${flows[@]}"; do
    bars 1800 | gccg-linearize -o "rtp://127.0.0.1:$((15100 + 2 * flow))" 2>"sent$flow" &
    ends+=($!)
  done
  wait "${ends[@]}"
  total() { grep -ho "[0-9]* datagrams $1" "$1"? | awk '{ sum += $1 } END { print sum }'; }
  echo "$1: $(total sent) datagrams sent, $(total received) received; the relays took $(cpu_of "${@:2}") s of CPU"
  kill "${@:2}"
  wait "${@:2}" || true
}

gccg-nmos-node gateway init . --wan 127.0.0.1:15010 2>/dev/null
relays=()
for side in offering consuming; do
  sed -i '/^..booking/,$d; s/"1G"/"1.2G"/' $side.toml
  printf "[discovery]\nmode = 'off'\n" >>$side.toml
  port=$((15020 + ${#relays[@]}))
  gccg-nmos-node -q --config $side.toml --listen 127.0.0.1:$port &
  relays+=($!)
  retry curl -sf http://127.0.0.1:$port/status
  jq -n '{start: "0:0", end: "4000000000:0", elements: [range(4) | {id: "e\(.)"}]}' |
    curl -sf -X PUT -d @- http://127.0.0.1:$port/bookings/facility2/bench >/dev/null
done
# PORT senders|receivers FLOW, with the patch on standard input
activate() {
  local id
  id=$(curl -sf "http://127.0.0.1:$1/status" | jq -r ".$2[] | select(.face == \"inside\" and .name == \"facility2:e$3\") | .id")
  jq '. + {master_enable: true, activation: {mode: "activate_immediate"}}' |
    curl -sf -X PATCH -d @- "http://127.0.0.1:$1/x-nmos/connection/v1.1/single/$2/$id/staged" >/dev/null
}
for flow in "${flows[@]}"; do
  bars 1 | gccg-linearize -q --to st2110 --dest "127.0.0.1:$((15100 + 2 * flow))" --sdp-out sdp >/dev/null
  jq -Rs '{transport_file: {type: "application/sdp", data: .}}' sdp/0-video.sdp | activate 15020 receivers "$flow"
  echo "{\"transport_params\": [{\"destination_ip\": \"127.0.0.1\", \"destination_port\": $((15300 + 2 * flow))}]}" |
    activate 15021 senders "$flow"
done
are_connected() { curl -sf http://127.0.0.1:15020/status | jq -e '[.senders[] | select(.active)] | length == 4'; }
retry are_connected
sleep 1
cross gateways "${relays[@]}"

relays=()
for port in 151{00,02,04,06} 152{00,02,04,06}; do
  socat -u "UDP-RECV:$port,bind=127.0.0.1,rcvbuf=134217728" "UDP-SENDTO:127.0.0.1:$((port + 100))" &
  relays+=($!)
done
cross socat "${relays[@]}"
