# shellcheck shell=bash
# Sourced from the workspace's root. Installs the real programs that tests run against and puts them on PATH.

PATH="$PATH:/usr/sbin"

# Takes pairs of a shell test and the Debian package to install if it fails.
require_packages() {
  local missing=() as_root=()
  while (($#)); do
    eval "$1" >/dev/null 2>&1 || missing+=("$2")
    shift 2
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo -n)
  if ! command -v apt-get >/dev/null || ! "${as_root[@]}" true 2>/dev/null; then
    echo "Install these Debian packages, or your system's equivalents, and run this again: ${missing[*]}" >&2
    exit 1
  fi
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

require_packages \
  'command -v redis-server' redis-server \
  'command -v redis-sentinel' redis-sentinel \
  'command -v nginx' nginx-light \
  'command -v openssl' openssl \
  'command -v curl' curl \
  'command -v jq' jq \
  'command -v faketime' faketime \
  'command -v prlimit' util-linux \
  'command -v shellcheck' shellcheck \
  'python3 -c "import ensurepip"' python3-venv

# Programs that Debian lacks come as Python wheels, into a folder of their own.
tools="$(realpath -m "${CARGO_TARGET_DIR:-target}")/test-tools"
if ! cmp -s tests/requirements.txt "$tools/requirements.txt"; then
  python3 -m venv --clear "$tools"
  "$tools/bin/pip" install --quiet --disable-pip-version-check --requirement tests/requirements.txt
  cp tests/requirements.txt "$tools/"
fi
export PATH="$PATH:$tools/bin"
HALLPASS_TEST_VALKEY="$(find "$tools" -type f -path '*/_binaries/*' -name valkey-server -print -quit)"
export HALLPASS_TEST_VALKEY
