# shellcheck shell=bash
# Sourced from the workspace's root. Installs the real programs that tests run against and puts them on PATH.

PATH="$PATH:/usr/sbin"

# shellcheck source=tests/packages.sh
source tests/packages.sh
require_packages \
  'command -v redis-server' redis-server \
  'command -v redis-sentinel' redis-sentinel \
  'ls /usr/lib/postgresql/*/bin/initdb || command -v initdb' postgresql \
  'command -v mariadb-install-db && command -v mariadbd && command -v mariadb' mariadb-server \
  'command -v pgbouncer' pgbouncer \
  'command -v sqlite3' sqlite3 \
  'command -v slapd' slapd \
  'command -v ldapmodify' ldap-utils \
  'command -v nginx' nginx-light \
  'command -v chromium' chromium \
  'command -v chromedriver' chromium-driver \
  'command -v openssl' openssl \
  'command -v curl' curl \
  'command -v jq' jq \
  'command -v npm' npm \
  'command -v faketime' faketime \
  'command -v prlimit' util-linux \
  'command -v shellcheck' shellcheck \
  'command -v luacheck' lua-check \
  'python3 -c "import ensurepip"' python3-venv

# Programs and libraries that Debian lacks come as Python wheels, into a folder of their own.
tools="$(realpath -m "${CARGO_TARGET_DIR:-target}")/test-tools"
if ! cmp -s tests/requirements.txt "$tools/requirements.txt"; then
  python3 -m venv --clear "$tools"
  "$tools/bin/pip" install --quiet --disable-pip-version-check --requirement tests/requirements.txt
  cp tests/requirements.txt "$tools/"
fi
export PATH="$PATH:$tools/bin"
export HALLPASS_TEST_PYTHON="$tools/bin/python"
HALLPASS_TEST_VALKEY="$(find "$tools" -type f -path '*/_binaries/*' -name valkey-server -print -quit)"
export HALLPASS_TEST_VALKEY

# The identity provider of the browser tests is a Node package. Its script must lie beside the packages.
export HALLPASS_TEST_NODE="$tools-node"
if ! cmp -s tests/node/package-lock.json "$HALLPASS_TEST_NODE/installed.json"; then
  mkdir -p "$HALLPASS_TEST_NODE"
  cp tests/node/package*.json "$HALLPASS_TEST_NODE/"
  npm ci --silent --ignore-scripts --prefix "$HALLPASS_TEST_NODE"
  cp tests/node/package-lock.json "$HALLPASS_TEST_NODE/installed.json"
fi
cp tests/node/*.js "$HALLPASS_TEST_NODE/"
