# shellcheck shell=bash
# A node with 1,000 senders and 1,000 receivers: each is activated once, with its settings stored on disk.
for number in $(seq 1000); do
  printf "[[sender]]\nname = 's%d'\npattern = 'bars'\n[[receiver]]\nname = 'r%d'\n" "$number" "$number"
done >node.toml
printf "[discovery]\nmode = 'off'\n" >>node.toml
state=$(mktemp -d)
gccg-nmos-node -q --listen 127.0.0.1:15004 --config node.toml --state-dir "$state" &
retry curl -sf http://127.0.0.1:15004/x-nmos/
sleep 2
awk '/VmRSS/ { printf "idle: %.0f MB\n", $2 / 1000 }' /proc/$!/status

api=http://127.0.0.1:15004/x-nmos/connection/v1.1/single
for kind in senders receivers; do
  curl -sf $api/$kind | jq -r --arg base $api/$kind '.[] | "url = \($base)/\(.)staged\noutput = /dev/null"'
done >urls
# NAME [ARGUMENT...]
measure() {
  curl -sf --fail-early -K urls -w '%{time_total}\n' "${@:2}" | sort -n | awk -v name="$1" '{ time[NR] = $1 * 1000 }
    END { printf "%d of %s: median %.2f ms, 99%% within %.2f ms\n", NR, name, time[NR / 2], time[NR * 0.99] }'
}
measure GET
measure PATCH -X PATCH -d '{"transport_params": [{"destination_port": 15006}], "activation": {"mode": "activate_immediate"}}'
kill $!
wait $!
rm -r "$state"
