#!/usr/bin/env bash
# Ground, cloud and ground again on one host: a camera's ST 2110 is compressed, crosses RIST, is worked on, crosses RIST
# again, and leaves as ST 2110. Then a monitor says how long that took. Needs the gccg tools and FFmpeg on PATH.
#
#   examples/round-trip.sh [SECONDS]
#
# SIZE and RATE set the picture, BUFFER each RIST link's latency, and MARGIN what each output allows for a busy host.
# SOURCE names a clip to play in place of colour bars; it needs pictures at RATE, and sound. SENT names a file to record
# the camera in, and MONITOR a command to read what comes back in place of gccg-inspect.
# Everything stays on loopback, on twelve ports from PORT.
set -euo pipefail

seconds=${1:-5}
size=${SIZE:-640x360}
rate=${RATE:-50}
buffer=${BUFFER:-200ms}
margin=${MARGIN:-50ms}
monitor=${MONITOR:-gccg-inspect}

port=${PORT:-15004}
camera=127.0.0.1:$port
cloud=127.0.0.1:$((port + 4))
ground=127.0.0.1:$((port + 6))
screen=127.0.0.1:$((port + 8))

folder=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -r "$folder"' EXIT

picture() {
  if [[ -n ${SOURCE-} ]]; then
    gccg-pack -q "$SOURCE" "$@"
  else
    gccg-pack -q --pattern bars --size "$size" --rate "$rate" "$@"
  fi
}
encode() { gccg-encode -- -preset ultrafast; }
send() { gccg-linearize --margin "$margin" "$@"; }
receive() { gccg-ingest --duration "${seconds}s" --timeout 20s "$@"; }
await_listener() {
  for _ in $(seq 500); do
    grep -qi ":$(printf %04x "${1#*:}") " /proc/net/udp && return
    sleep 0.01
  done
  echo "nothing listens on $1" >&2
  return 1
}

# A camera and a screen publish their streams as SDP files. Here one frame is enough to write them.
picture --frames 1 | gccg-linearize -q --to st2110 --dest "$camera" --dest "${camera%:*}:$((port + 2))" \
  --sdp-out "$folder/camera" -o /dev/null
picture --frames 1 --pixel-format yuv420p | gccg-linearize -q --to st2110 --dest "$screen" \
  --dest "${screen%:*}:$((port + 10))" --sdp-out "$folder/screen" -o /dev/null

# The screen's RTP timestamps are the camera's, however long ago that was.
receive "$folder/screen/0-video.sdp" --sdp "$folder/screen/1-audio.sdp" --cot rtp | bash -c "$monitor" >"$folder/report" &
stages=($!)

# The three lines of the round trip, last first.
receive "rist://@$ground" --buffer "$buffer" | gccg-decode | send -o "rtp://$screen" &
stages+=($!)
receive "rist://@$cloud" --buffer "$buffer" | gccg-decode | gccg-step | encode | send -o "rist://$ground" &
stages+=($!)
receive "$folder/camera/0-video.sdp" --sdp "$folder/camera/1-audio.sdp" | encode | send -o "rist://$cloud" &
stages+=($!)

for address in "$screen" "$ground" "$cloud" "$camera"; do await_listener "$address"; done
picture --realtime --frames $((seconds * rate)) | tee "${SENT:-/dev/null}" | send -o "rtp://$camera"
for stage in "${stages[@]}"; do wait "$stage"; done

cat "$folder/report"
sed -n 's/^Origin *ready \(.*\) after COT$/\nGlass to glass: \1/p' "$folder/report"
