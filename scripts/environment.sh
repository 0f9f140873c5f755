# Sourced by the other scripts. Sets ROOT and CACHE, and installs what a fresh Debian 12 or 13 machine lacks.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${ALTIDEM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/altidem}
# PyQGIS belongs to the system's Python, which need not be the first on PATH. scripts/test-conda names its own.
SYSTEM_PYTHON=${ALTIDEM_PYTHON:-/usr/bin/python3}
# Users have compiled bytecode, and without it every test process and benchmark would compile the plugin again.
unset PYTHONDONTWRITEBYTECODE
export QT_QPA_PLATFORM=${QT_QPA_PLATFORM:-offscreen}

need_packages() {
    local missing=() package as_root=()
    for package in "$@"; do
        dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] && return
    echo "Installing ${missing[*]}" >&2
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

need_qgis() {
    [ -z "${ALTIDEM_PYTHON:-}" ] || return 0
    need_packages qgis python3-qgis qgis-providers gdal-bin python3-gdal python3-numpy python3-scipy \
        python3-h5py python3-pyproj python3-matplotlib
}

# A virtual environment with the development tools, on top of the system's QGIS. Sets PYTHON.
need_tools() {
    need_qgis
    need_packages python3-venv proj-data git poppler-utils
    local venv=$CACHE/venv wanted stamp
    PYTHON=$venv/bin/python
    # pip must not replace the numpy and scipy that GDAL and QGIS were built against.
    wanted=$(cat "$ROOT/scripts/requirements.txt"; "$SYSTEM_PYTHON" -c \
        'from importlib.metadata import version as v; print("numpy==" + v("numpy")); print("scipy==" + v("scipy"))')
    stamp=$venv/installed-$(cksum <<<"$wanted" | cut -d' ' -f1)
    [ -e "$stamp" ] && return
    [ -x "$PYTHON" ] || "$SYSTEM_PYTHON" -m venv --system-site-packages "$venv"
    "$PYTHON" -m pip install --quiet --requirement <(echo "$wanted") >&2
    touch "$stamp"
}
