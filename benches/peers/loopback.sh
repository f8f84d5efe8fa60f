# shellcheck shell=bash
# ST 2110-20 of 4:2:2 10-bit, live from a sender to a receiver: 1080p60 beside GStreamer, and UHD beside the bare kernel.
# Then, as root, how many frames of --sender-type wide are wide on a veth pair.
seconds=${GCCG_BENCH_SECONDS:-60}
port=15004
timed() { /usr/bin/time -f '%U %S %M' -a -o "$1" "${@:2}"; }
cpu() { awk 'NF == 3 { sum += $1 + $2 } END { print sum }' "$1"; }
# SIZE RATE FRAMES
bars() { gccg-pack -q --pattern bars --size "$1" --rate "$2" --channels 0 --frames "$3" "${@:4}"; }

# SIZE RATE: leaves the CPU time and the memory of both ends in the file `ours`.
carry() {
  rm -f ours
  echo "$1 at $2, $seconds s"
  timed ours gccg-ingest rtp://127.0.0.1:$port --timeout 2s -o /dev/null 2>received &
  bound $port
  bars "$1" "$2" $(($2 * seconds)) | timed ours gccg-linearize -o rtp://127.0.0.1:$port 2>sent
  wait $!
  cat sent received
  awk -v seconds="$seconds" \
    '{ printf "the %s: %.2f cores, %.0f MB at most\n", NR == 1 ? "sender" : "receiver", ($1 + $2) / seconds, $3 / 1000 }' ours
}

beside_gstreamer() {
  local caps='application/x-rtp,clock-rate=90000,encoding-name=RAW,sampling=YCbCr-4:2:2,depth=(string)10'
  caps+=',width=(string)1920,height=(string)1080'
  bars 1920x1080 60 1 | gccg-unpack --format pgroup >picture
  gst-launch-1.0 -q udpsrc port=$port address=127.0.0.1 buffer-size=134217728 caps="$caps" ! rtpvrawdepay ! fakesink &
  bound $port
  timed theirs gst-launch-1.0 -q multifilesrc location=picture num-buffers=$((60 * seconds)) ! \
    rawvideoparse format=uyvp width=1920 height=1080 framerate=60/1 ! rtpvrawpay ! udpsink host=127.0.0.1 port=$port
  echo "$(cpu_of $!) 0 0" >>theirs
  kill $!
  wait $! || true
  awk -v ours="$(cpu ours)" -v theirs="$(cpu theirs)" \
    'BEGIN { printf "CPU of both ends: gccg %.1f s, GStreamer %.1f s, a ratio of %.2f\n", ours, theirs, ours / theirs }'
}

# SIZE RATE SCAN, in a network namespace. The capture keeps only the headers, which is enough to judge the timing.
# The flow is live, so that its timestamps are on the clock of the capture.
wide_on_veth() {
  ip link add name near type veth peer name far
  ip addr add 192.0.2.1/24 dev near
  ip link set near up
  ip link set far up
  dumpcap -q -i far -f udp -s 96 -B 256 -w - >wide.pcapng 2>/dev/null &
  retry test -s wide.pcapng
  echo "$1 $3 at $2, wide"
  bars "$1" "$2" $(($2 * seconds / 6)) --scan "$3" --realtime |
    gccg-linearize -o rtp://239.1.1.1:5004 --interface near --sender-type wide --sdp-out sdp 2>&1 | grep 'not wide'
  sleep 1
  kill -INT $!
  wait $!
  gccg-inspect wide.pcapng --sdp sdp/0-video.sdp | grep -i '2110-21'
}

carry 1920x1080 60
beside_gstreamer

cc -O2 -o bare "$(dirname "${BASH_SOURCE[0]}")/loopback_bare.c"
for rate in 30 60; do
  echo
  carry 3840x2160 $rate
  ./bare $((2160 * 8 * rate)) $((seconds / 6 + 1))
done

if unshare --net true 2>/dev/null; then
  export -f wide_on_veth bars retry
  for format in '1280x720 50 progressive' '1920x1080 25 interlaced'; do
    echo
    seconds=$seconds unshare --net bash -mec "wide_on_veth $format"
  done
fi
