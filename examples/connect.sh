#!/usr/bin/env bash
# Connects a sender to a receiver by IS-04 and IS-05 alone: connect.sh NODE SENDER-LABEL NODE RECEIVER-LABEL
set -euo pipefail

# NODE senders|receivers LABEL: the URL of its IS-05 resources.
controls() {
  local api=$1/x-nmos/node/v1.3 resource
  resource=$(curl -fsS "$api/$2" | jq -e --arg name "$3" 'first(.[] | select(.label == $name))') || return
  curl -fsS "$api/devices/$(jq -r .device_id <<<"$resource")" |
    jq -r --arg path "single/$2/$(jq -r .id <<<"$resource")" '.controls[-1].href + $path'
}

activate() {
  jq '. + {master_enable: true, activation: {mode: "activate_immediate"}}' |
    curl -sS --fail-with-body -X PATCH -H 'Content-Type: application/json' -d @- "$1/staged"
  echo
}

sender=$(controls "$1" senders "$2")
receiver=$(controls "$3" receivers "$4")
activate "$sender" <<<'{}'
curl -fsS "$sender/transportfile" |
  jq -Rs --arg id "${sender##*/}" '{sender_id: $id, transport_file: {data: ., type: (if startswith("v=") then "application/sdp" else "application/x-vsf-gccg" end)}}' |
  activate "$receiver"
