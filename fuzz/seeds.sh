#!/usr/bin/env bash
# Writes small, sound inputs for each fuzz target into a folder, with the gccg tools on PATH.
# FFmpeg and text2pcap add some more.
# GCCG_SEED_CODECS lists FFmpeg's video encoders; if it is empty, FFmpeg is not used.
set -euo pipefail
fixtures=$(realpath "$(dirname "$0")/../fixtures")
cd "$1"
mkdir -p elements capture transport payloads description files rist request jpegxs

bars() { gccg-pack -q --pattern bars --size 16x8 --rate 200 --frames 5 --channels 1 --timecode 01:02:03:04 "$@"; }

write_element_streams() {
  cp "$fixtures/golden-v1.gccg" elements/golden
  bars -o elements/bars
  bars --scan interlaced --pixel-format yuva420p --layout planar --stripes 2 --sample-type am824 -o elements/stripes
  gccg-pack -q --pattern tone --rate 200 --frames 9 --timecode 01:02:03:04 -o elements/tone
}

write_transport_streams() {
  gccg-linearize -q elements/tone --to ts -o transport/tone
  gccg-pack -q --pattern tone --channels 9 --rate 1000 --frames 4 | gccg-linearize -q --to ts -o transport/joined-sound
  cat transport/tone transport/tone >transport/clock-jump

  # From the first section on, past a packet's header and its pointer field. dd may close the pipe on tail.
  tail -c +6 transport/tone | dd of=payloads/tables bs=1200 count=1 iflag=fullblock status=none || true
}

write_captures() {
  cp "$fixtures"/../fuzz/seeds/*.pcap capture
  gccg-linearize -q elements/bars --to st2110 --sdp-out description -o capture/bars
  gccg-linearize -q elements/stripes --to st2110 --legs 2 --sdp-out description/legs -o capture/legs
  gccg-linearize -q elements/tone --to ts --dest '[ff3e::1]:5000' -o capture/tone

  if command -v text2pcap >/dev/null; then
    # As FFmpeg sends by default: no RTP, and cut at any byte.
    head -c 12000 transport/tone |
      split -b 1472 --filter='od -Ax -tx1 -v' |
      text2pcap -q -u 5000,5000 - capture/bare >/dev/null 2>&1
  fi
}

write_media_files() {
  gccg-unpack -q elements/bars -o files/y4m
  gccg-unpack -q elements/bars --audio -o files/wav
  gccg-unpack -q elements/bars --anc -o files/anc
  gccg-unpack -q elements/stripes --anc --format cdi -o files/cdi
}

one_picture() { gccg-pack -q --pattern bars --size 96x40 --frames 1 --channels 0 "$@"; }
codestream() { gccg-encode -q --video jpegxs "$@" | gccg-unpack -q --video; }

write_jpegxs() {
  # A build may be without the codec.
  if one_picture | codestream --bpp 4 >jpegxs/plain; then
    one_picture --scan interlaced --pixel-format yuv420p | codestream --bpp 5 --slow >jpegxs/fields
    one_picture --pixel-format gbrp12le | codestream --bpp 20 --slow >jpegxs/rgb
  fi
}

# ENCODER
write_coded_video() {
  local codec=$1
  ffmpeg -v error -y -f lavfi -i testsrc2=size=64x64:rate=25:duration=0.3 -f lavfi -i sine=d=0.3 -c:v "$codec" -crf 45 \
    -x265-params log-level=none:info=0 -c:a mp2 -b:a 32k -f mpegts "transport/$codec"
  gccg-ingest -q "transport/$codec" -o "elements/$codec"
  gccg-linearize -q "elements/$codec" --to st2110 --sdp-out "description/$codec" -o "capture/$codec"
  gccg-unpack -q "elements/$codec" --video | tee "payloads/$codec" >"files/$codec"
}

# ENCODER
write_coded_sound() {
  local codec=$1
  ffmpeg -v error -y -f lavfi -i testsrc2=size=32x32:rate=25:duration=0.2 -f lavfi -i sine=r=48000:d=0.06 \
    -c:v mpeg2video -bf 2 -c:a "$codec" -strict -2 -program title=A:st=0 -program title=B:st=1 \
    -f mpegts "transport/$codec"
  gccg-ingest -q "transport/$codec" -o "elements/$codec"
  gccg-unpack -q "elements/$codec" --audio >"payloads/$codec"
}

write_with_ffmpeg() {
  local codec video_codecs=
  if command -v ffmpeg >/dev/null; then
    video_codecs='libx264 libx265'
  fi
  video_codecs=${GCCG_SEED_CODECS-$video_codecs}
  if [[ -z $video_codecs ]]; then
    return
  fi

  for codec in $video_codecs; do write_coded_video "$codec"; done
  for codec in aac eac3 libopus dca; do write_coded_sound "$codec"; done
}

write_descriptions() {
  gccg-sdp2json -q description/*.sdp -o description/json
  gccg-sdp2json -q description/*.sdp --to cdi -o description/cdi
}

# CONTROL HEX...: one datagram of the links' target, with its direction and its length in front.
datagram() {
  local control=$1 hex
  hex=$(printf %s "${@:2}")
  printf %b "$(printf '%02x%02x%s' "$control" $((${#hex} / 2)) "$hex" | sed 's/../\\x&/g')"
}

ts_packet=47010010$(printf 'ff%.0s' {1..184})

# SEQUENCE SSRC, a byte each. An odd SSRC marks a retransmission.
rtp() { echo "802100${1}00000000000000$2$ts_packet"; }

write_rist() {
  local receiver_report=80c9000100000007
  local bitmask_nack=81cd0003000000070000000200010005
  local range_nack=80cc0003000000025249535400010005
  local requests=$receiver_report$bitmask_nack$range_nack
  local only_null_packets=9021000500000000000000025249000180780000
  {
    datagram 2 "$(rtp 01 02)"
    datagram 2 "$(rtp 04 02)"
    datagram 3 $requests
    datagram 4 "$(rtp 02 03)"
    datagram 2 $only_null_packets
  } >rist/simple

  # Each starts with a GRE header. The last is encrypted, and so shows no ports.
  {
    datagram 2 100888b600000001 07b307b0 "$(rtp 01 02)"
    datagram 3 100888b600000001 07b107b3 $requests
    datagram 2 1010cce000000002 00000000 07b307b0 "$(rtp 03 03)"
    datagram 2 304888b60000000900000003 "$(rtp 04 02)"
  } >rist/main
}

write_srt() {
  local keys handshake extensions
  keys=12202901000000000200020000000404$(printf '5a%.0s' {1..40})
  handshake=000000050002000700000001000005dc00002000ffffffff$(printf '00%.0s' {1..24})
  extensions=0001000300010501000000bf007800780003000e${keys}00050001316d6163

  # The first 16 bytes of each are SRT's header.
  {
    datagram 2 80000000000000000000000000000000 "$handshake" "$extensions"
    datagram 2 00000001c00000010000000000000009 "$ts_packet"                     # in the clear
    datagram 2 00000003c80000030000000000000009 "$ts_packet"                     # encrypted, after a gap
    datagram 3 80020000000000010000000000000008 0000000200001388000000000000ffff # an ACK
    datagram 2 00000002c40000020000000000000009 "$ts_packet"                     # sent again
    datagram 2 ffff0003000000000000000000000009 "$keys"                          # new keys
  } >rist/srt
}

write_requests() {
  local sdp_in_json
  sdp_in_json=$(tr -d '\r' <description/0-video.sdp | sed 's/$/\\n/' | tr -d '\n')
  tr -d '\n' >request/patch <<END
{"master_enable": true,
 "transport_params": [{"destination_port": 5004, "multicast_ip": "239.1.1.1"}],
 "activation":  {"mode": "activate_scheduled_relative", "requested_time": "1:0"},
 "transport_file": {"type": "application/sdp", "data": "$sdp_in_json"}}
END

  cat >request/booking <<'END'
{"start": "1:0", "end": "2027-05-29T18:00:00Z", "elements": [{"id": "a", "legs": 2, "bit_rate": "3M"}]}
END

  cat >request/registration <<'END'
{"client_name": "a", "redirect_uris": ["http://127.0.0.1/x", "a.b:/c"], "token_endpoint_auth_method": "private_key_jwt",
  "scope": "node", "jwks": {"keys": [{"n": "AQAB", "e": "AQAB", "use": "sig"}]}}
END

  cp "$fixtures/../src/nmos/config/default.toml" request/config
}

write_element_streams
write_transport_streams
write_captures
write_media_files
write_jpegxs
write_with_ffmpeg
write_descriptions
write_rist
write_srt
write_requests
