# Checks that need no binary.

# For validators that only warn of an unknown key or kind.
silently() {
    local output
    output=$("$@" 2>&1) && [[ -z $output ]] || fail "$*"$'\n'"$output"
}

# Prints the dashboard's queries for instance $1, one to a line, with Grafana's variables filled in.
dashboard_queries() {
    jq --raw-output --exit-status --arg instance "$1" \
        '.panels[].targets[].expr | gsub("\\$instance"; $instance) | gsub("\\$__rate_interval"; "1m")' \
        deploy/grafana/dashboard.json
}

scripts_pass_shellcheck() {
    shellcheck --external-sources --check-sourced deploy/check scripts/release scripts/check-released scripts/check-macos
}

dockerfile_passes_its_linter() {
    silently dockerfile-utils lint deploy/Dockerfile
}

# Compiles, without generating code, from only the files that Docker's own client would send to the builder.
image_context_compiles() {
    local context=$scratch/context
    mkdir "$context"
    python -c 'import sys, docker.utils
patterns = [line for line in map(str.strip, open(".dockerignore")) if line and not line.startswith("#")]
sys.stdout.buffer.write(docker.utils.tar(".", exclude=patterns).read())' | tar --extract --touch --directory "$context"
    [[ ! -e $context/README.md ]] || fail ".dockerignore filters nothing"
    # With a test and the fuzzers' feature, the dependencies are those that clippy has checked already.
    (cd "$context" && CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target} nice cargo check --quiet --locked --workspace \
        --features bcube-fuzz/driver --bin bcube --test ledger)
}

compose_file_is_valid() {
    BCUBE_USER=1000:1000 BCUBE_HOME=/srv/bcube BCUBE_PASSWORD_FILE=/srv/password \
        silently docker-compose --file deploy/compose.yaml config --quiet
}

manifests_fit_the_schemas() {
    # The first version in which ReadWriteOncePod is stable, and the newest.
    silently kubernetes-validate --strict --quiet -k 1.29 -k 1.37 deploy/kubernetes/*.yaml
}

units_are_valid_and_hardened() {
    local unit
    for unit in bcube.service bcube-signer.service; do
        # The program must exist.
        sed 's|=/usr/local/bin/bcube |=/bin/true |' "deploy/systemd/$unit" >"$scratch/$unit"
        silently systemd-analyze verify "$scratch/$unit"
        systemd-analyze security --offline=true --threshold=15 "$scratch/$unit" >"$scratch/security" ||
            fail "$(<"$scratch/security")"
    done
}

prometheus_config_is_valid() {
    promtool check config --lint-fatal deploy/prometheus/prometheus.yml >/dev/null
}

alerts_pass_their_tests() {
    promtool test rules deploy/tests/alerts.test.yml >/dev/null
    local alert
    while read -r alert; do
        grep -q "runbook: docs/operating.md#${alert,,}$" deploy/tests/alerts.test.yml || fail "no test raises $alert"
    done < <(sed -n 's/.*- alert: //p' deploy/prometheus/alerts.yml)
}

dashboard_queries_parse() {
    dashboard_queries node:8545 |
        jq --raw-input --null-input '{groups: [{name: "dashboard", rules: [{record: "query", expr: inputs}]}]}' \
            >"$scratch/queries.json"
    promtool check rules --lint=none "$scratch/queries.json" >/dev/null
}
