# shellcheck shell=bash
# A minute of 1080p60 4:2:2 10-bit as ST 2110-20, from a sender to a receiver.
frames=3600
timed() { /usr/bin/time -f '%U %S %M' -a -o "$1" "${@:2}"; }
cpu() { awk 'NF == 3 { sum += $1 + $2 } END { print sum }' "$1"; }
bars() { gccg-pack -q --pattern bars --rate 60 --channels 0 --frames "$1"; }

timed ours gccg-ingest rtp://127.0.0.1:15004 --timeout 2s -o /dev/null 2>received &
bound 15004
bars $frames | timed ours gccg-linearize -o rtp://127.0.0.1:15004 2>sent
wait $!

bars 1 | gccg-unpack --format pgroup >picture
caps='application/x-rtp,clock-rate=90000,encoding-name=RAW,sampling=YCbCr-4:2:2,depth=(string)10,width=(string)1920,height=(string)1080'
gst-launch-1.0 -q udpsrc port=15004 address=127.0.0.1 buffer-size=134217728 caps="$caps" ! rtpvrawdepay ! fakesink &
bound 15004
timed theirs gst-launch-1.0 -q multifilesrc location=picture num-buffers=$frames ! \
  rawvideoparse format=uyvp width=1920 height=1080 framerate=60/1 ! rtpvrawpay ! udpsink host=127.0.0.1 port=15004
echo "$(cpu_of $!) 0 0" >>theirs

cat sent received
awk -v ours="$(cpu ours)" -v theirs="$(cpu theirs)" \
  'BEGIN { printf "CPU of both ends: gccg %.1f s, GStreamer %.1f s, a ratio of %.2f\n", ours, theirs, ours / theirs }'
awk '{ printf "peak memory of the %s: %.0f MB\n", NR == 1 ? "sender" : "receiver", $3 / 1000 }' ours
