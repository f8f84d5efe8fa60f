# shellcheck shell=bash
# Each gateway is at 10.N.0.2, and is known outside as 203.0.113.N. This namespace is the router, with 1:1 NAT for both.
# It drops 1% of UDP, and whatever is sent to a private address.
mount -t tmpfs none /run
printf '127.0.0.1 localhost\n203.0.113.2 consumer.test\n' >hosts
mount --bind hosts /etc/hosts
sysctl -qw net.ipv4.ip_forward=1
for n in 1 2; do
  ip netns add "f$n"
  ip link add "to$n" type veth peer name wan netns "f$n"
  ip addr add "10.$n.0.1/24" dev "to$n"
  ip link set "to$n" up
  ip -n "f$n" -batch - <<END
addr add 10.$n.0.2/24 dev wan
link set lo up
link set wan up
route add default via 10.$n.0.1
END
done
nft -f - <<'END'
table ip wan {
  chain arriving {
    type filter hook prerouting priority raw
    ip daddr 10.0.0.0/8 drop
    meta l4proto udp numgen random mod 100 < 1 drop
  }
  chain inward {
    type nat hook prerouting priority dstnat
    dnat to ip daddr map { 203.0.113.1 : 10.1.0.2, 203.0.113.2 : 10.2.0.2 }
  }
  chain outward {
    type nat hook postrouting priority srcnat
    snat to ip saddr map { 10.1.0.2 : 203.0.113.1, 10.2.0.2 : 203.0.113.2 }
  }
}
END

gccg-nmos-node gateway init . --nat --wan 203.0.113.1:8443 --consumer-wan consumer.test:8443
printf "[[sender]]\nname = 'clip'\nfile = 'clip.gccg'\nmargin = '300ms'\n" >>offering.toml
printf "file = 'seen.gccg'\n" >>consuming.toml
sed -i 's/^.gateway.peer./&\nbuffer = "600ms"/' consuming.toml

# FACILITY PATH [ARGUMENT...]
call() { ip netns exec "f$1" curl -sf "http://127.0.0.1:8080/$2" "${@:3}"; }

# FACILITY senders|receivers FACE NAME
port() { call "$1" status | jq ".$2[] | select(.face == \"$3\" and .name == \"$4\")"; }

# FACILITY senders|receivers NAME
single() { echo "x-nmos/connection/v1.1/single/$2/$(port "$1" "$2" inside "$3" | jq -r .id)"; }

enable='{"master_enable": true, "activation": {"mode": "activate_immediate"}}'

# FACILITY SENDER RECEIVER
connect() {
  local facility=$1 sender receiver
  sender=$(single "$facility" senders "$2")
  receiver=$(single "$facility" receivers "$3")

  jq -n "$enable + {transport_params: [{destination_ip: \"127.0.0.1\", destination_port: 6000}]}" |
    call "$facility" "$sender/staged" -X PATCH -d @-
  call "$facility" "$sender/transportfile" |
    jq -Rs "$enable + {transport_file: {type: \"application/sdp\", data: .}}" |
    call "$facility" "$receiver/staged" -X PATCH -d @-
}

has_pictures() { port 2 receivers inside monitor | jq -e '.elements - .concealed > 50'; }
has_repaired() { port 2 receivers wan facility2:camera1 | jq -e '.retransmitted > 0'; }

ip netns exec f1 gccg-nmos-node --config offering.toml &
ip netns exec f2 gccg-nmos-node --config consuming.toml --listen 127.0.0.1:8080 &
consuming=$!
retry call 1 status
retry call 2 status

connect 1 clip facility2:camera1
connect 2 facility2:camera1 monitor
retry has_pictures

# Every packet that the router dropped was sent again, to the consumer's public address.
retry has_repaired
port 2 receivers wan facility2:camera1 | jq -e '.lost == 0'
port 1 senders wan facility2:camera1 | jq -e '.addresses == ["203.0.113.2:20000"]'

# A clean end finishes the recording.
kill $consuming
wait $consuming
