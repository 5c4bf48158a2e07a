#!/usr/bin/env bash
# Unpacks the latest release from the git history into FOLDER, and builds FOLDER/otnode there.
set -euo pipefail

# The commit of the latest release. Change it when another is released.
readonly release=935a3a7

mkdir -p "${1:?usage: scripts/latest-release.sh FOLDER}"
folder=$(realpath "$1")
git -C "$(dirname "$0")/.." archive "$release" | tar -x -C "$folder"
cd "$folder"
CGO_ENABLED=0 go build -buildvcs=false -o otnode ./cmd/otnode
