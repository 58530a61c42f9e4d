//! How much memory this process may still take.

use std::fs;
use std::path::Path;

/// The least that the machine, the process's control groups and `ulimit -v` leave. `None` outside Linux.
pub(super) fn available_bytes() -> Option<u64> {
    available_under(Path::new("/"))
}

/// The numbers below `size` that have two significant digits at most, largest first.
pub(super) fn smaller_sizes(size: u64) -> impl Iterator<Item = u64> {
    let next = |size: &u64| {
        let below = size.checked_sub(1).filter(|&below| below > 0)?;
        Some(below - below % 10_u64.pow(below.ilog10().saturating_sub(1)))
    };
    std::iter::successors(Some(size), next).skip(1)
}

fn available_under(root: &Path) -> Option<u64> {
    let read_kib = |file, key| read_field(&root.join(file), key).map(|kib| kib.saturating_mul(1024));
    let machine = read_kib("proc/meminfo", "MemAvailable:");
    // What the allocator has reserved and not yet touched is still to be had.
    let [mapped, heap, touched] =
        ["VmSize:", "VmData:", "RssAnon:"].map(|key| read_kib("proc/self/status", key).unwrap_or(0));
    let address_space = read_field(&root.join("proc/self/limits"), "Max address space")
        .map(|limit| limit.saturating_sub(mapped.saturating_sub(heap.saturating_sub(touched))));
    let groups = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    groups.lines().filter_map(|line| available_in_group(root, line)).chain(machine).chain(address_space).min()
}

/// `line` is `id:controllers:path`. The limits of the groups above it hold too.
fn available_in_group(root: &Path, line: &str) -> Option<u64> {
    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
    let (mount, limit, usage, cache) = match controllers {
        "" => ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file "),
        "memory" => {
            ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file ")
        }
        _ => return None,
    };
    let left_in = |group: &Path| {
        let read = |file, key| read_field(&root.join(mount).join(group).join(file), key);
        let used = read(usage, "").unwrap_or(0).saturating_sub(read("memory.stat", cache).unwrap_or(0));
        Some(read(limit, "")?.saturating_sub(used))
    };
    Path::new(path.trim_start_matches('/')).ancestors().filter_map(left_in).min()
}

/// The number after `key`, on the first line that starts with it.
fn read_field(file: &Path, key: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        available_under(root.path())
    }

    #[test]
    fn the_tightest_limit_of_machine_and_control_groups_counts() {
        let machine = ("proc/meminfo", "MemTotal:  900 kB\nMemAvailable:   100 kB\n");
        assert_eq!(available_with(&[]), None);
        assert_eq!(available_with(&[machine]), Some(102_400));
        let ulimit = ("proc/self/limits", "Max address space         9000      unlimited     bytes\n");
        assert_eq!(available_with(&[machine, ulimit]), Some(9000));
        let version_2 = [
            machine,
            ("proc/self/cgroup", "0::/outer/inner\n"),
            ("sys/fs/cgroup/outer/inner/memory.max", "max\n"),
            ("sys/fs/cgroup/outer/memory.max", "5000\n"),
            ("sys/fs/cgroup/outer/memory.current", "3000\n"),
            ("sys/fs/cgroup/outer/memory.stat", "anon 2000\ninactive_file 1000\n"),
        ];
        assert_eq!(available_with(&version_2), Some(3000));
        let version_1 = [
            machine,
            ("proc/self/cgroup", "5:cpu:/\n4:memory:/hidden/by/the/container\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "500\n"),
        ];
        assert_eq!(available_with(&version_1), Some(6500));
    }
}
