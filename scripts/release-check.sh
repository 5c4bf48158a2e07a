#!/usr/bin/env bash
# Follows docs/install.md on this machine's platform, outside the checkout and from
# the last commit. After each way to install, it follows the dispatch tutorial.
#
#   scripts/release-check.sh [archive] [wheel] [git]
#
# Needs Linux, curl, iproute2, and the system's Python with NumPy, SciPy, pip,
# setuptools, wheel and venv.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
ways=("$@")
if ((${#ways[@]} == 0)); then
	ways=(archive wheel git)
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "file://$root" "$scratch/repository"
docs=$scratch/repository/docs

# blocks LANGUAGE PAGE [HEADING] prints a page's blocks of code, or those of one section.
blocks() {
	awk -v fence="\`\`\`$1" -v heading="${3:-}" '
		/^```/ { inside = ($0 == fence); next }
		/^## / { section = substr($0, 4) }
		inside && (heading == "" || section == heading)
	' "$docs/$2"
}

# first_block PAGE prints a page's first block of shell commands.
first_block() {
	awk '/^```sh$/ { inside = 1; next } inside && /^```/ { exit } inside' "$docs/$1"
}

# as_user FOLDER runs the script on standard input as a new user would: in a fresh
# virtual environment, with nothing from this one, and with a loopback of its own.
# There is no other network, and every process that the script starts ends with it.
as_user() {
	local folder=$1
	/usr/bin/python3 -m venv --system-site-packages --without-pip "$folder/venv"
	{
		echo "cd $folder; ip link set lo up"
		sed 's/pip install/& --quiet --no-index --no-build-isolation/'
	} >"$folder/script.sh"
	env -i HOME="$folder" TMPDIR="$folder" PATH="$folder/venv/bin:/usr/bin:/usr/sbin:/bin" "${@:2}" \
		timeout 600 unshare --map-root-user --net --pid --fork --kill-child bash -euo pipefail "$folder/script.sh"
}

# tutorial prints the commands that follow docs/dispatch.md.
tutorial() {
	blocks python dispatch.md >"$scratch/dispatch.py"
	echo 'otnode version'
	first_block dispatch.md
	echo "python $scratch/dispatch.py"
}

# build_release fills dist, once.
build_release() {
	if [[ ! -d $scratch/dist ]]; then
		"$scratch/repository/scripts/release.sh" "$scratch/dist" "$(go env GOOS)/$(go env GOARCH)"
	fi
}

check_archive() {
	build_release
	cp "$scratch"/dist/{*.tar.gz,SHA256SUMS} .
	{
		blocks sh install.md "From an archive"
		echo 'otnode demo'
		tutorial
		echo 'python examples/dispatch.py 5'
	} | as_user "$PWD"

	go version -m otnode/otnode | grep 'CGO_ENABLED=0' >/dev/null
	dpkg-deb --extract "$scratch"/dist/*.deb deb
	cmp otnode/otnode deb/usr/bin/otnode
	cmp otnode/deploy/otnode.service deb/lib/systemd/system/otnode.service
	# What the manual links to outside its folder is in the archive too.
	grep -ohP '\]\(\K\.\./[^)#]+' otnode/docs/*.md | (cd otnode/docs && xargs -r ls -d >/dev/null)
}

check_wheel() {
	build_release
	cp "$scratch"/dist/*.whl .
	{
		blocks sh install.md "From a wheel"
		first_block api.md
		tutorial
	} | as_user "$PWD"
	# The tests in .ci/clients run against a wheel. This one must hold the archive's binary.
	tar -xOf "$scratch"/dist/*.tar.gz --wildcards --no-wildcards-match-slash '*/otnode' | cmp - venv/lib/python3*/site-packages/otnode/bin/otnode
}

check_git() {
	{
		echo "PATH=\$PATH:$(go env GOROOT)/bin"
		blocks sh install.md "From git"
		tutorial
	} | as_user "$PWD" REPOSITORY="file://$scratch/repository" GOFLAGS=-trimpath GOCACHE="$(go env GOCACHE)" GOMODCACHE="$(go env GOMODCACHE)"

	# Go can also fetch the module by its name. Git is told to find that here, and to use no other protocol.
	local module
	module=$(go -C "$root" list -m)
	GOPRIVATE=$module GOBIN=$PWD/by-name GIT_ALLOW_PROTOCOL=file CGO_ENABLED=0 \
		GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$root.insteadOf" GIT_CONFIG_VALUE_0="https://$module" \
		go install -trimpath "$module/cmd/otnode@$(git -C "$root" rev-parse HEAD)"
	by-name/otnode version
}

# The build from git has no network, so it takes its modules from the cache.
go -C "$root" list -deps ./cmd/otnode >/dev/null
for way in "${ways[@]}"; do
	printf '\n== Installed from: %s\n' "$way"
	mkdir "$scratch/$way"
	cd "$scratch/$way"
	case $way in
	archive) check_archive ;;
	wheel) check_wheel ;;
	git) check_git ;;
	*)
		echo "release-check: $way is not archive, wheel or git" >&2
		exit 2
		;;
	esac
done
