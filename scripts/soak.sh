#!/usr/bin/env bash
# Runs the soaks and sweeps that are too long for .ci/run: the stages named, or else all of them.
# It goes on after a stage that fails, and then exits with 1.
#
#   models  the engine's property tests, with 25 seeds each
#   arrays  300,000 small problems, from arrays and as instances
#   chaos   30 seeds of "otnode chaos" on three nodes, and 30 on five
#   fuzz    every fuzzer, for a minute each
#   memory  each route's heap against its charge, the largest requests under a cap, two million keys
#   watch   a watcher through 100 failovers
#   stalls  a rolling restart under heavy batches, and a saturated link; needs root and iproute2
#
# SEEDS and FUZZ_TIME, as in SEEDS=2 FUZZ_TIME=5s, shorten models, chaos and fuzz.
set -euo pipefail
cd "$(dirname "$0")/.."
readonly stages=(models arrays chaos fuzz memory watch stalls)

stage_models() {
	go test ./engine -timeout 2h -seeds "${SEEDS:-25}"
}

stage_arrays() {
	go test ./engine/arrays -run AgreesWithTheEngine -trials 300000
}

stage_chaos() {
	go run ./scripts/chaosseeds -seeds "${SEEDS:-30}" -nodes 3,5
}

# Go 1.26 can end a sound run with "context deadline exceeded" and no failing input
# (golang/go#75804). Run that fuzzer again.
stage_fuzz() {
	local file fuzzer status=0
	while IFS=: read -r file fuzzer; do
		echo "$file: ${fuzzer#func }"
		# By default Go may spend the whole minute on shrinking one input.
		go test "./$(dirname "$file")" -run '^$' -fuzz "^${fuzzer#func }\$" \
			-fuzztime "${FUZZ_TIME:-1m}" -fuzzminimizetime 1s </dev/null || status=1
	done < <(git grep --only-matching --extended-regexp '^func Fuzz[A-Za-z0-9_]*' -- '*_test.go')
	return "$status"
}

stage_memory() {
	go test ./api -run NoRouteTakes -v -peaks && go run ./scripts/soakcheck mix && go run ./scripts/soakcheck keys
}

stage_watch() {
	go run ./scripts/soakcheck failovers
}

stage_stalls() {
	go run ./scripts/stallbench restart && go run ./scripts/stallbench link
}

(($# > 0)) || set -- "${stages[@]}"
for stage; do
	if ! declare -F "stage_$stage" >/dev/null; then
		echo "soak.sh: there is no stage $stage; the stages are ${stages[*]}" >&2
		exit 2
	fi
done
failed=()
for stage; do
	echo "== $stage"
	"stage_$stage" || failed+=("$stage")
done
if ((${#failed[@]} > 0)); then
	echo "soak.sh: these stages failed: ${failed[*]}" >&2
	exit 1
fi
