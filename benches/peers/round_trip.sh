# shellcheck shell=bash
# Ten minutes of examples/round-trip.sh, for drift and for memory that grows. GCCG_BENCH_SECONDS sets another length.
seconds=${GCCG_BENCH_SECONDS:-600}

# The resident megabytes of the example's tools and their FFmpegs, which are in its session or their children.
memory_of() {
  ps -eo pid=,ppid=,sid=,rss= | awk -v session="$1" '$3 == session { sum += $4 } END { printf "%.0f", sum / 1000 }'
}

MONITOR='gccg-inspect --elements' setsid "$(dirname "${BASH_SOURCE[0]}")/../../examples/round-trip.sh" "$seconds" \
  >elements 2>messages &
example=$!
memory=()
for _ in $(seq 9); do
  sleep $((seconds / 10))
  memory+=("$(memory_of $example)")
done
wait $example

grep -v '^gccg-.*: essence' messages
echo "memory of all processes after each tenth of the run, in MB: ${memory[*]}"
jq -rs '
  def milliseconds_between(from; to):
    [from, to | split(":") | map(tonumber)] | (.[1][0] - .[0][0]) * 1000 + (.[1][1] - .[0][1]) / 1e6;
  def median: sort | .[length / 2 | floor] * 100 | round / 100;
  (map(select(.concealed)) | length) as $concealed
  | map(milliseconds_between(.cot; .ready)) as $waits
  | (length / 10 | floor) as $tenth
  | "\(length) elements came back, \($concealed) of them concealed",
    "median from glass to glass in each tenth, in ms: \([range(10) | $waits[. * $tenth:(. + 1) * $tenth] | median] | join(" "))"
' elements
