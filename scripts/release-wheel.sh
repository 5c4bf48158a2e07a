#!/usr/bin/env bash
# Builds the Python package's wheel for one platform, with a built binary inside.
#
#   scripts/release-wheel.sh FOLDER OS/ARCH BINARY [VERSION [LICENCE_FILE...]]
#
# Needs setuptools and wheel, in the Python that PYTHON names, or else the system's.
set -euo pipefail
umask 022

if (($# < 3)); then
	echo "usage: $0 FOLDER OS/ARCH BINARY [VERSION [LICENCE_FILE...]]" >&2
	exit 2
fi
root=$(cd "$(dirname "$0")/.." && pwd)
out=$1 platform=$2 binary=$3 version=${4:-}
python=${PYTHON:-/usr/bin/python3}

# The binary is static, so one Linux wheel suits both C libraries. Go needs macOS 12.
case $platform in
linux/amd64) tags=(manylinux2014_x86_64 musllinux_1_1_x86_64) ;;
linux/arm64) tags=(manylinux2014_aarch64 musllinux_1_1_aarch64) ;;
darwin/amd64) tags=(macosx_12_0_x86_64) ;;
darwin/arm64) tags=(macosx_12_0_arm64) ;;
*)
	echo "release-wheel: $platform is not linux or darwin with amd64 or arm64" >&2
	exit 2
	;;
esac

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
# From a copy, because setuptools builds in the folder that it is given.
mkdir "$stage/source"
cp -r --no-preserve=mode "$root"/clients/python/{pyproject.toml,src} "$stage/source"
# A tagged release gives its version. Any other is a local label on the package's own.
if [[ $version =~ ^[0-9]+\.[0-9]+\.[0-9]+$ ]]; then
	sed -i "s/^__version__ = .*/__version__ = \"$version\"/" "$stage/source/src/otnode/__init__.py"
elif [[ -n $version ]]; then
	label=$(grep -oE '[[:alnum:]]+' <<<"$version" | paste -sd.)
	sed -i "s/^__version__ = \"\(.*\)\"/__version__ = \"\1+$label\"/" "$stage/source/src/otnode/__init__.py"
fi
(cd "$stage/source" && "$python" -W ignore -c 'from setuptools import build_meta; build_meta.build_wheel("..")' &>"$stage/log") ||
	{ cat "$stage/log" >&2; exit 1; }

"$python" -m wheel unpack --dest "$stage/tree" "$stage"/*.whl >/dev/null
tree=$(echo "$stage"/tree/*)
info=$(echo "$tree"/*.dist-info)
install -D -m 755 "$binary" "$tree/otnode/bin/otnode"
# Only a wheel with the binary has the command. In a package without one, the command
# would hide the binary on the PATH, and then find itself there.
printf '[console_scripts]\notnode = otnode.__main__:main\n' >"$info/entry_points.txt"
install -m 644 "$root/LICENSE" "${@:5}" "$info"
{
	grep -E '^(Wheel-Version|Generator):' "$info/WHEEL"
	echo 'Root-Is-Purelib: false'
	printf 'Tag: py3-none-%s\n' "${tags[@]}"
} >"$stage/WHEEL"
mv "$stage/WHEEL" "$info/WHEEL"
mkdir -p "$out"
"$python" -m wheel pack --dest-dir "$out" "$tree" >/dev/null
