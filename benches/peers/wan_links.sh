# shellcheck shell=bash
# The CPU that an encrypted link takes at 200 Mb/s, beside srt-live-transmit and libRIST.
#
# The peers only relay datagrams, while gccg also multiplexes or demultiplexes, so the figures lean their way.
seconds=${GCCG_BENCH_SECONDS:-10}
turns=20
key=correct-horse-battery
link=15004 feed=15008 drain=15010
timed() { /usr/bin/time -f '%U %S' -o "$1" "${@:2}"; }
cpu() { awk 'NF == 2 { print $1 + $2 }' "$1"; }

# Noise keeps the encoder at its rate, so that the stream is essence and not stuffing.
ffmpeg -v error -f lavfi -i 'testsrc2=size=1920x1080:rate=50:duration=2,noise=alls=60:allf=t' -pix_fmt yuv422p \
  -c:v mpeg2video -g 1 -qmax 50 -b:v 180M -minrate 180M -maxrate 180M -bufsize 9M clip.ts
ffmpeg -v error -stream_loop $((seconds / 2 - 1)) -i clip.ts -c copy -f mpegts - | gccg-ingest -q -o flow.gccg
send() { timed sender gccg-linearize -q flow.gccg --ts-rate 200M -o "$1"; }

# IN OUT: the URLs of the two ends.
ours() {
  timed receiver gccg-ingest "$1" --timeout 2s -o /dev/null 2>received &
  bound $link
  send "$2"
  wait $!
  grep -E 'elements,|lost' received >&2
  echo "$(cpu sender) $(cpu receiver)"
}

# RECEIVER SENDER: their commands.
theirs() {
  gccg-ingest udp://:$drain --timeout 3s -o /dev/null 2>received &
  local counter=$!
  $1 >/dev/null 2>&1 &
  local receiver=$!
  bound $link
  $2 >/dev/null 2>&1 &
  local sender=$!
  bound $feed
  sleep 0.5
  send udp://:$feed
  sleep 1
  echo "$(cpu_of $sender) $(cpu_of $receiver)"
  kill -KILL $sender $receiver
  wait $counter
  grep -E 'elements,|lost' received >&2
}

means() { awk '{ sending += $1; receiving += $2 } END { print sending / NR, receiving / NR }' "$1"; }

compare() {
  awk -v name="$1" -v peer="$2" -v seconds="$seconds" '{
    printf "%s, %d s: sending gccg %.2f s, %s %.2f s, a ratio of %.2f; ", name, seconds, $1, peer, $3, $1 / $3
    printf "receiving gccg %.2f s, %s %.2f s, a ratio of %.2f\n", $2, peer, $4, $2 / $4
  }' <<<"$3 $4"
}

srt="passphrase=$key&pbkeylen=32&latency=200"
# The two senders differ by less than one turn does from the next, so they take many.
for _ in $(seq "$turns"); do
  own=$(ours "srt://@127.0.0.1:$link?$srt" "srt://127.0.0.1:$link?$srt")
  peer=$(theirs "srt-live-transmit -q srt://127.0.0.1:$link?mode=listener&$srt udp://127.0.0.1:$drain" \
    "srt-live-transmit -q udp://127.0.0.1:$feed?rcvbuf=16000000 srt://127.0.0.1:$link?$srt")
  compare 'SRT, AES-256' srt-live-transmit "$own" "$peer"
  echo "$own" >>own_turns
  echo "$peer" >>peer_turns
done
compare "SRT, the mean of $turns turns" srt-live-transmit "$(means own_turns)" "$(means peer_turns)"

rist="secret=$key&aes-type=256&buffer=200"
compare 'RIST Main Profile, AES-256' libRIST \
  "$(ours "rist://@127.0.0.1:$link?$rist" "rist://127.0.0.1:$link?$rist")" \
  "$(theirs "ristreceiver -v -1 -S 0 -i rist://@127.0.0.1:$link?$rist&bandwidth=400000 -o udp://127.0.0.1:$drain" \
    "ristsender -v -1 -S 0 -i udp://127.0.0.1:$feed -o rist://127.0.0.1:$link?$rist&bandwidth=400000")"
