# shellcheck shell=bash
# Facility 1 (10.1.0.0/24) and facility 2 (10.2.0.0/24) are joined by a router, which is this namespace.
mount -t tmpfs none /run
sysctl -qw net.ipv4.ip_forward=1
for n in 1 2; do
  ip netns add "f$n"
  ip link add "to$n" type veth peer name wan netns "f$n"
  ip addr add "172.16.$n.1/24" dev "to$n"
  ip link set "to$n" up
  ip -n "f$n" -batch - <<END
link add plant type veth peer name switch
addr add 10.$n.0.2/24 dev plant
addr add 172.16.$n.2/24 dev wan
link set lo up
link set plant up
link set switch up
link set wan up
route add 172.16.0.0/16 via 172.16.$n.1
END
done

gccg-nmos-node gateway init . --wan 172.16.1.2:8443 --consumer-wan 172.16.2.2:8443
printf "[[sender]]\nname = 'camera'\nfile = 'clip.gccg'\nmargin = '300ms'\n" >camera.toml
printf "[[receiver]]\nname = 'screen'\nfile = 'seen.gccg'\n" >screen.toml

# FACILITY PORT CONFIG
node() { exec ip netns exec "f$1" gccg-nmos-node --listen "10.$1.0.2:$2" --config "$3.toml"; }
# FACILITY PORT PATH [ARGUMENT...]
call() { ip netns exec "f$1" curl -sf "http://10.$1.0.2:$2/$3" "${@:4}"; }
# FACILITY PORT senders|receivers NAME
single() { echo "x-nmos/connection/v1.1/single/$3/$(call "$1" "$2" status | jq -r ".$3[] | select(.name == \"$4\") | .id")"; }
enable='{"master_enable": true, "activation": {"mode": "activate_immediate"}}'
# FACILITY PORT SENDER PORT RECEIVER
connect() {
  call "$1" "$2" "$(single "$1" "$2" senders "$3")/staged" -X PATCH -d "$enable"
  call "$1" "$2" "$(single "$1" "$2" senders "$3")/transportfile" | jq -Rs "$enable + {transport_file: {type: \"application/sdp\", data: .}}" |
    call "$1" "$4" "$(single "$1" "$4" receivers "$5")/staged" -X PATCH -d @-
}
pictures() { call 2 80 status | jq '.receivers[0] | .elements - .concealed'; }
has_pictures() { [ "$(pictures)" -gt "$1" ]; }
flows() { retry has_pictures $(($(pictures) + 60)); }
wan_bytes() { awk '/to1:/ { print $2 }' /proc/net/dev; }
# A second of the picture is 2 MB.
is_quiet() {
  local before
  before=$(wan_bytes)
  sleep 1
  [ $(($(wan_bytes) - before)) -lt 100000 ]
}
has_format() { call 2 8080 x-nmos/node/v1.3/flows | jq -e 'any(.frame_width == 160)'; }

node 1 80 camera &
node 2 80 screen &
screen=$!
node 1 8080 offering &
offering=$!
node 2 8080 consuming &
consuming=$!
for facility in 1 2; do
  retry call $facility 80 status
  retry call $facility 8080 status
done

connect 1 80 camera 8080 facility2:camera1
retry has_format
is_quiet
connect 2 8080 facility2:camera1 80 screen
flows
if is_quiet; then exit 1; fi

ip link set to2 down
sleep 7
ip link set to2 up
flows

kill -KILL $offering
sleep 1
node 1 8080 offering &
flows
kill -KILL $consuming
sleep 1
node 2 8080 consuming &
flows

token=$(ip netns exec f2 curl -sf --cacert ca.pem -u "facility2:$(cat facility2.secret)" -d grant_type=client_credentials https://172.16.1.2:8443/auth/token | jq -r .access_token)
wan() { ip netns exec f2 curl -sf --cacert ca.pem --oauth2-bearer "$token" "$1"; }
for kind in nodes devices sources flows senders receivers; do wan "https://172.16.1.2:8443/x-nmos/query/v1.3/$kind"; done >shown
manifest=$(jq -r '.[].manifest_href // empty' shown)
for leaf in transportfile active staged constraints; do wan "${manifest%/*}/$leaf"; done >>shown
{
  for kind in self devices sources flows senders receivers; do call 1 8080 "x-nmos/node/v1.3/$kind"; call 1 80 "x-nmos/node/v1.3/$kind"; done | jq -r '.. | (.id?, .port_id?) // empty'
  printf '%s\n' 10.1.0. '"239.' ' 239.' plant
} >inside
grep -q 'a=rtpmap:96 raw' shown
if grep -iFf inside shown >&2; then exit 1; fi

call 1 8080 bookings/facility2/sample | jq --arg stop "$(date -u -d '2 seconds' +%FT%TZ)" '.end = $stop' | call 1 8080 bookings/facility2/sample -X PUT -d @-
sleep 3
is_quiet
kill $screen
wait $screen
