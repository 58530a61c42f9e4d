# Holds the scrape config, the alerts and the dashboard against the node at $rpc.

metrics_pass_promtool() {
    get "$rpc/metrics" >"$scratch/metrics"
    # promtool reads only the format before OpenMetrics, whose comments name a counter in full and have no type `info`.
    # Prometheus itself reads the node's own bytes below.
    awk 'NR == FNR { if ($2 == "TYPE") type[$3] = $4; next }
        $1 == "#" && type[$3] == "counter" { $3 = $3 "_total" }
        $1 == "#" && type[$3] == "info" { $3 = $3 "_info"; if ($2 == "TYPE") $4 = "gauge" }
        { print }' "$scratch/metrics" "$scratch/metrics" | promtool check metrics
}

named_metrics_exist() {
    local name
    while read -r name; do
        grep -q "^${name}[ {]" "$scratch/metrics" || fail "the node serves no $name"
    done < <(grep -ohP '(?<![\w:])bcube_\w+' deploy/prometheus/alerts.yml deploy/grafana/dashboard.json docs/deploying.md |
        sort -u)
}

# Succeeds if query $1 has a result.
has_data() {
    get "$prometheus_url/api/v1/query" --data-urlencode "query=$1" | jq --exit-status '.data.result != []' >/dev/null
}

start_prometheus() {
    local log=$scratch/prometheus.log
    cp -r deploy/prometheus "$scratch"
    sed -i "s/127.0.0.1:8545/${rpc#http://}/; s/15s/500ms/" "$scratch/prometheus/prometheus.yml"
    prometheus --config.file "$scratch/prometheus/prometheus.yml" --storage.tsdb.path "$scratch/prometheus/data" \
        --web.listen-address 127.0.0.1:0 --scrape.discovery-reload-interval 200ms >"$log" 2>&1 &
    prometheus=$!
}

prometheus_scrapes_the_devnet() {
    local log=$scratch/prometheus.log
    await "$prometheus" "$log" grep -qs 'ready to receive web requests' "$log"
    await "$prometheus" "$log" grep -q 'Listening on' "$log"
    prometheus_url=http://$(grep -m 1 -oP '"Listening on" address=\K\S+' "$log")
    await "$prometheus" "$log" has_data 'up{job="bcube"} == 1 and instance:bcube_block_changed:timestamp_seconds'
}

dashboard_queries_have_data() {
    local query
    dashboard_queries "${rpc#http://}" >"$scratch/queries"
    while read -r query; do
        await "$prometheus" "$scratch/prometheus.log" has_data "$query"
    done <"$scratch/queries"
}
