# Packs a release, and runs a devnet from it, which monitoring.sh goes on to use.

# Waits until a command succeeds. $1 is the process that should bring that about, and $2 its log.
await() {
    local process=$1 log=$2 deadline=$((SECONDS + 120))
    shift 2
    until "$@"; do
        if ! kill -0 "$process" || ((SECONDS > deadline)); then
            fail "waited in vain for $*"$'\n'"$(tail -n 30 "$log")"
        fi
        sleep 0.2
    done
}

get() {
    curl --silent --show-error --fail-with-body --noproxy '*' --max-time 30 "$@"
}

archive_unpacks() {
    local archive file
    # A debug build's symbols would take seconds to compress.
    strip -o "$scratch/bcube" "$BCUBE_BIN"
    archive=$(BCUBE_BIN=$scratch/bcube scripts/release "$scratch/dist")
    (cd "$scratch/dist" && sha256sum --check --quiet "$archive.sha256")
    mkdir "$scratch/unpacked"
    tar --extract --file "$archive" --directory "$scratch/unpacked"
    unpacked=$scratch/unpacked/$(basename "$archive" .tar.gz)
    for file in README.md LICENSE docs/deploying.md deploy/systemd/bcube.service contracts/IValidators.sol \
        completions/{bcube.bash,_bcube,bcube.fish}; do
        [[ -s $unpacked/$file ]] || fail "the archive lacks $file"
    done
    bash -euc 'source "$1" && complete -p bcube' - "$unpacked/completions/bcube.bash" >/dev/null
}

has_block() {
    "$unpacked/bcube" status --rpc "$1" --json | jq --exit-status '.block > 0' >/dev/null
}

unpacked_devnet_starts() {
    local log=$scratch/devnet.log
    mkdir "$scratch/elsewhere"
    env --chdir "$scratch/elsewhere" "$unpacked/bcube" devnet --nodes 2 --rpc-port 0 --dir chain >"$log" 2>&1 &
    devnet=$!
    await "$devnet" "$log" test -e "$scratch/elsewhere/chain/devnet.json"
    rpc=$(jq --raw-output '.nodes[0].rpc' "$scratch/elsewhere/chain/devnet.json")
}

devnet_confirms_a_block() {
    await "$devnet" "$scratch/devnet.log" has_block "$rpc"
}
