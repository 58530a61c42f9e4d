# Installs the validators. Each install ends by copying its list of versions, so that it is not done twice.

install_conda() {
    cmp -s deploy/tests/conda.txt "$tools/conda/.installed" && return
    rm -rf "$tools/conda"
    micromamba create --quiet --yes --prefix "$tools/conda" --channel conda-forge --file deploy/tests/conda.txt
    cp deploy/tests/conda.txt "$tools/conda/.installed"
}

install_python() {
    cmp -s deploy/tests/requirements.txt "$tools/python/.installed" && return
    python3 -m venv --clear --without-pip "$tools/python"
    python3 -m pip --python "$tools/python/bin/python" install --quiet --disable-pip-version-check --no-compile \
        --no-deps --requirement deploy/tests/requirements.txt
    cp deploy/tests/requirements.txt "$tools/python/.installed"
}

install_node() {
    cmp -s deploy/tests/package-lock.json "$tools/node/.installed" && return
    mkdir -p "$tools/node"
    cp deploy/tests/{package.json,package-lock.json,.npmrc} "$tools/node"
    (cd "$tools/node" && npm ci --loglevel=error)
    cp deploy/tests/package-lock.json "$tools/node/.installed"
}

# conda-forge's Prometheus lacks promtool. Debian's is only unpacked, which needs no root and starts no service.
install_prometheus() {
    [[ -e $tools/debian/.installed ]] && return
    mkdir -p "$scratch/apt/lists/partial"
    local apt=(apt-get -qq -o "Dir::State::Lists=$scratch/apt/lists" -o "Dir::Cache=$scratch/apt"
        -o "APT::Sandbox::User=$(id -un)" -o Acquire::Languages=none)
    "${apt[@]}" update
    (cd "$scratch/apt" && "${apt[@]}" download prometheus)
    dpkg-deb --extract "$scratch"/apt/prometheus_*.deb "$tools/debian"
    touch "$tools/debian/.installed"
}

install_tools() {
    local source job started=()
    mkdir -p "$tools"
    for source in conda python node prometheus; do
        "install_$source" &
        started+=($!)
    done
    for job in "${started[@]}"; do
        wait "$job"
    done
    PATH=$tools/conda/bin:$tools/python/bin:$tools/node/node_modules/.bin:$tools/debian/usr/bin:$PATH
}
