#!/usr/bin/env bash
# Connects a sender to a receiver with curl and jq alone: connect.sh NODE SENDER-LABEL NODE RECEIVER-LABEL
# It shows the IS-04 and IS-05 calls that this takes. For daily use there is `gccg-nmos-ctl connect`.
set -euo pipefail

# NODE senders|receivers LABEL: the URL of its IS-05 resources, which its Device names.
controls() {
  local api=$1/x-nmos/node/v1.3 resource
  resource=$(curl -fsS "$api/$2" | jq -e --arg name "$3" 'first(.[] | select(.label == $name))') || {
    echo "connect.sh: $1 has none of its $2 labelled '$3'" >&2
    return 1
  }
  curl -fsS "$api/devices/$(jq -r .device_id <<<"$resource")" |
    jq -r --arg path "single/$2/$(jq -r .id <<<"$resource")" '.controls[-1].href + $path'
}

# URL: enables that sender or receiver now, with the settings on standard input.
activate() {
  jq '. + {master_enable: true, activation: {mode: "activate_immediate"}}' |
    curl -sS --fail-with-body -X PATCH -H 'Content-Type: application/json' -d @- "$1/staged"
  echo
}

sender=$(controls "$1" senders "$2")
receiver=$(controls "$3" receivers "$4")

# An activation restarts a sender, and its other receivers would lose pictures.
is_running=$(curl -fsS "$sender/active" | jq .master_enable)
if [ "$is_running" != true ]; then activate "$sender" <<<'{}'; fi

curl -fsS "$sender/transportfile" |
  jq -Rs --arg id "${sender##*/}" '
    (if startswith("v=") then "application/sdp" else "application/x-vsf-gccg" end) as $type
    | {sender_id: $id, transport_file: {data: ., type: $type}}' |
  activate "$receiver"
