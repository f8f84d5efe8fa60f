# shellcheck shell=bash
# What the scripts beside this one share. They use loopback alone, from port 15004.
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

retry() {
  for _ in $(seq 500); do
    "$@" >/dev/null && return
    sleep 0.02
  done
  return 1
}
bound() { retry grep -qi ":$(printf %04x "$1") " /proc/net/udp; }
# PID...: the seconds of CPU that they have used.
cpu_of() { for pid; do cat "/proc/$pid/stat"; done | awk -v tick="$(getconf CLK_TCK)" '{ sum += $14 + $15 } END { print sum / tick }'; }
