#!/usr/bin/env bash
# Builds static archives, Debian packages, Python wheels and their checksums.
#
#   scripts/release.sh [FOLDER [OS/ARCH...]]
#
# FOLDER, dist by default, must be new or empty. Needs Go, git, GNU tar,
# dpkg-deb, and Python with setuptools and wheel. One commit and the same releases
# of those tools give the same bytes every time.
set -euo pipefail
umask 022

root=$(cd "$(dirname "$0")/.." && pwd)
out=$(realpath -m "${1:-$root/dist}")
platforms=("${@:2}")
if ((${#platforms[@]} == 0)); then
	platforms=(linux/amd64 linux/arm64 darwin/amd64 darwin/arm64)
fi

fail() {
	echo "release: $*" >&2
	exit 1
}

for platform in "${platforms[@]}"; do
	[[ $platform =~ ^(linux|darwin)/(amd64|arm64)$ ]] || fail "$platform is not linux or darwin with amd64 or arm64, as in linux/amd64"
done
[[ ! -e $out || -z $(ls -A "$out") ]] || fail "$out is not empty; remove it, or name another folder"

cd "$root"
SOURCE_DATE_EPOCH=$(git log -1 --format=%ct)
export SOURCE_DATE_EPOCH CGO_ENABLED=0 LC_ALL=C
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir "$stage/out"

# The completion scripts, and the version that Go stamps from the tag or commit,
# come from a binary that runs here.
build() { go build -trimpath -buildvcs=true -ldflags '-s -w' -o "$1" ./cmd/otnode; }
build "$stage/otnode"
read -r _ version _ < <("$stage/otnode" version)
version=${version#v}

# copy_licenses gathers the licences of Go and of the modules in the binary.
copy_licenses() {
	local file=$1 module dir
	{
		printf '== Go\n\n'
		cat "$(go env GOROOT)/LICENSE"
		go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/otnode | sort -u |
			while read -r module dir; do
				printf '\n== %s\n\n' "$module"
				find "$dir" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 | sort -z | xargs -0r cat
			done
	} >"$file"
}

# fill_archive lays out what every download holds.
fill_archive() {
	local dir=$1 shell
	mkdir -p "$dir/completions"
	build "$dir/otnode"
	for shell in bash zsh fish; do
		"$stage/otnode" completion "$shell" >"$dir/completions/otnode.$shell"
	done
	copy_licenses "$dir/THIRD_PARTY_LICENSES"
	git ls-files -z LICENSE ':(glob)*.md' docs deploy examples clients/python/{pyproject.toml,src} |
		xargs -0 cp --parents --no-preserve=mode -t "$dir"
}

build_deb() {
	local from=$1 arch=$2 tree=$stage/deb-$2
	# In a Debian version, only a tilde sorts before the release that it leads to.
	local deb_version=${version//-/\~}
	install -D -m 755 "$from/otnode" "$tree/usr/bin/otnode"
	install -D -m 644 "$from/completions/otnode.bash" "$tree/usr/share/bash-completion/completions/otnode"
	install -D -m 644 "$from/completions/otnode.zsh" "$tree/usr/share/zsh/vendor-completions/_otnode"
	install -D -m 644 "$from/completions/otnode.fish" "$tree/usr/share/fish/vendor_completions.d/otnode.fish"
	install -D -m 644 "$from/deploy/otnode.service" "$tree/lib/systemd/system/otnode.service"
	mkdir -p "$tree/DEBIAN" "$tree/usr/share/doc/otnode"
	cp -r "$from/docs" "$from/examples" "$tree/usr/share/doc/otnode/"
	cat "$from/LICENSE" <(echo) "$from/THIRD_PARTY_LICENSES" >"$tree/usr/share/doc/otnode/copyright"
	cat >"$tree/DEBIAN/control" <<-CONTROL
		Package: otnode
		Version: $deb_version
		Architecture: $arch
		Maintainer: The otnode authors
		Installed-Size: $(du -sk --apparent-size "$tree" | cut -f1)
		Section: science
		Priority: optional
		Description: exact optimal transport, kept current as the points change
		 One static binary that is a replicated server, its client, and a solver
		 for local files.
	CONTROL
	# The service is never started unasked, and does not outlive its binary.
	cat >"$tree/DEBIAN/prerm" <<-'SCRIPT'
		#!/bin/sh
		set -e
		if [ "$1" = remove ] && [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]; then
		  systemctl disable --now otnode.service
		fi
	SCRIPT
	chmod 755 "$tree/DEBIAN/prerm"
	dpkg-deb --root-owner-group -Zgzip --build "$tree" "$stage/out/otnode_${deb_version}_$arch.deb" >/dev/null
}

for platform in "${platforms[@]}"; do
	os=${platform%/*} arch=${platform#*/}
	name=otnode_${version}_${os}_$arch
	echo "Building $name" >&2
	GOOS=$os GOARCH=$arch fill_archive "$stage/$name"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -c "$name" | gzip -n >"$stage/out/$name.tar.gz"
	scripts/release-wheel.sh "$stage/out" "$platform" "$stage/$name/otnode" "$version" "$stage/$name/THIRD_PARTY_LICENSES"
	if [[ $os == linux ]]; then
		build_deb "$stage/$name" "$arch"
	fi
done

# Nothing reaches the folder until everything is built.
(cd "$stage/out" && sha256sum -- * >"$stage/SHA256SUMS")
mkdir -p "$out"
mv "$stage/out"/* "$stage/SHA256SUMS" "$out"
cat "$out/SHA256SUMS"
