//! Reads a node's figures.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use serde_json::json;

use crate::harness::Node;

/// What the process holds now.
pub(crate) fn memory_mb(pid: u32) -> f64 {
    figure(pid, "status", "VmRSS:").unwrap() * 1024e-6
}

/// The number after `name` in one of the process's files. `None` once it has ended.
pub(crate) fn figure(pid: u32, file: &str, name: &str) -> Option<f64> {
    fs::read_to_string(format!("/proc/{pid}/{file}"))
        .ok()?
        .split_once(name)?
        .1
        .split_whitespace()
        .next()?
        .parse()
        .ok()
}

/// What the files really take, without their holes.
pub(crate) fn disk_bytes(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| disk_bytes(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| 512 * file.blocks()),
    }
}

/// Of the threads that the process has now.
pub(crate) fn cpu_time(pid: u32) -> Duration {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap();
    let nanos = |thread: fs::DirEntry| {
        fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<u64>().ok()
    };
    Duration::from_nanos(threads.flatten().filter_map(nanos).sum())
}

pub(crate) fn head(node: &Node) -> u64 {
    node.status()["block"].as_u64().unwrap()
}

/// A count since the node started, such as `late_steps`.
pub(crate) fn total(node: &Node, name: &str) -> u64 {
    node.get("bcube_getOverview", json!([]))["totals"][name].as_u64().unwrap()
}

pub(crate) fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
