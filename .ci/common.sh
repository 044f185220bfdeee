# Shared by the scripts beside it. Sourcing it moves to a scratch copy of the project, so the checkout stays as it is.
set -euo pipefail
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/project"
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
    tar -C "$checkout" --null --ignore-failed-read -T - -c | tar -C "$scratch/project" -x
cd "$scratch/project"

step() { printf '\n== %s (at %d s)\n' "$1" "$SECONDS"; }

install_debian() {
    local as_root=
    [ "$(id -u)" = 0 ] || as_root=sudo
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need COMMAND PACKAGE...: install Debian packages unless the command is there.
need() { command -v "$1" >/dev/null || install_debian "${@:2}"; }

# quietly COMMAND...: show the command's output only if it fails.
quietly() {
    local log
    log=$(mktemp -p "$scratch")
    "$@" >"$log" 2>&1 || { cat "$log"; return 1; }
}

# requirements NAME...: print those of pyproject.toml, one a line. A name is build, dependencies or an extra.
# Asking pip for an extra would compile the kernels.
requirements() {
    python3 - "$@" <<'PYTHON'
import sys
import tomllib

with open("pyproject.toml", "rb") as file:
    pyproject = tomllib.load(file)
project = pyproject["project"]
lists = {"build": pyproject["build-system"]["requires"], "dependencies": project["dependencies"]}
lists |= project["optional-dependencies"]
for name in sys.argv[1:]:
    print(*lists[name], sep="\n")
PYTHON
}

# Later builds of the same C code take the first one's object files. The scripts that this one starts share the cache.
compile_once() {
    [ -z "${SIGACY_CI_COMPILES_ONCE:-}" ] || return 0
    need ccache ccache
    export SIGACY_CI_COMPILES_ONCE=1 CC="ccache ${CC:-cc}" CCACHE_DIR="$scratch/ccache" CCACHE_NOHASHDIR=1
}
