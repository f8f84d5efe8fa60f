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

# In each facility a plain node has port 80, and the gateway has 8080.

# FACILITY PORT CONFIG
node() { exec ip netns exec "f$1" gccg-nmos-node --listen "10.$1.0.2:$2" --config "$3.toml"; }

# FACILITY PORT PATH [ARGUMENT...]
call() { ip netns exec "f$1" curl -sf "http://10.$1.0.2:$2/$3" "${@:4}"; }

# FACILITY PORT senders|receivers NAME
single() {
  local id
  id=$(call "$1" "$2" status | jq -r ".$3[] | select(.name == \"$4\") | .id")
  echo "x-nmos/connection/v1.1/single/$3/$id"
}

enable='{"master_enable": true, "activation": {"mode": "activate_immediate"}}'

# FACILITY PORT SENDER PORT RECEIVER
connect() {
  local facility=$1 sender_port=$2 receiver_port=$4 sender receiver
  sender=$(single "$facility" "$sender_port" senders "$3")
  receiver=$(single "$facility" "$receiver_port" receivers "$5")

  call "$facility" "$sender_port" "$sender/staged" -X PATCH -d "$enable"
  call "$facility" "$sender_port" "$sender/transportfile" |
    jq -Rs "$enable + {transport_file: {type: \"application/sdp\", data: .}}" |
    call "$facility" "$receiver_port" "$receiver/staged" -X PATCH -d @-
}

has_format() { call 2 8080 x-nmos/node/v1.3/flows | jq -e 'any(.frame_width == 160)'; }
pictures() { call 2 80 status | jq '.receivers[0] | .elements - .concealed'; }
has_pictures() { [ "$(pictures)" -gt "$1" ]; }
await_more_pictures() { retry has_pictures $(($(pictures) + 60)); }

wan_bytes() { awk '/to1:/ { print $2 }' /proc/net/dev; }
# A second of the picture is 2 MB.
is_quiet() {
  local before
  before=$(wan_bytes)
  sleep 1
  [ $(($(wan_bytes) - before)) -lt 100000 ]
}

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

# The format crosses at once, and the picture only when it is consumed.
connect 1 80 camera 8080 facility2:camera1
retry has_format
is_quiet
connect 2 8080 facility2:camera1 80 screen
await_more_pictures
if is_quiet; then exit 1; fi

# It returns after a cut link.
ip link set to2 down
sleep 7
ip link set to2 up
await_more_pictures

# It returns after either gateway is killed.
kill -KILL $offering
sleep 1
node 1 8080 offering &
await_more_pictures

kill -KILL $consuming
sleep 1
node 2 8080 consuming &
await_more_pictures

# All that the consumer can read of the WAN face.
wan=https://172.16.1.2:8443
as_consumer() { ip netns exec f2 curl -sf --cacert ca.pem "$@"; }
token=$(as_consumer -u "facility2:$(cat facility2.secret)" -d grant_type=client_credentials "$wan/auth/token" |
  jq -r .access_token)
for kind in nodes devices sources flows senders receivers; do
  as_consumer --oauth2-bearer "$token" "$wan/x-nmos/query/v1.3/$kind"
done >shown
manifest=$(jq -r '.[].manifest_href // empty' shown)
for leaf in transportfile active staged constraints; do
  as_consumer --oauth2-bearer "$token" "${manifest%/*}/$leaf"
done >>shown
grep -q 'a=rtpmap:96 raw' shown

# It has none of facility 1's own ids, addresses or interface names.
for kind in self devices sources flows senders receivers; do
  call 1 8080 "x-nmos/node/v1.3/$kind"
  call 1 80 "x-nmos/node/v1.3/$kind"
done | jq -r '.. | (.id?, .port_id?) // empty' >inside
printf '%s\n' 10.1.0. '"239.' ' 239.' plant >>inside
if grep -iFf inside shown >&2; then exit 1; fi

# The picture stops at the booking's end.
call 1 8080 bookings/facility2/sample |
  jq --arg stop "$(date -u -d '2 seconds' +%FT%TZ)" '.end = $stop' |
  call 1 8080 bookings/facility2/sample -X PUT -d @-
sleep 3
is_quiet

# A clean end finishes the recording.
kill $screen
wait $screen
