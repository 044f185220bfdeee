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

# need COMMAND PACKAGE...: install Debian packages unless the command is there.
need() {
    command -v "$1" >/dev/null && return
    shift
    local as_root=
    [ "$(id -u)" = 0 ] || as_root=sudo
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}
