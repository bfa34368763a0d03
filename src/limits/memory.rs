//! How much memory is left: on the machine, under `ulimit`, and in the process's control groups.

use super::{STACK_BYTES, show_bytes};
use crate::error::{Result, refuse};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// A request for fewer bytes is not checked, since asking the system would cost more than it could save.
const ALWAYS_FITS: f64 = 1e6;
/// Only a request for at least this many bytes is checked against the machine's free memory.
const FITS_ANY_MACHINE: f64 = 256e6;
/// A request is checked against a limit only if it is at least this share of it.
const NOTICEABLE_SHARE: f64 = 0.01;

/// A limit that is set on this process.
#[derive(Debug, PartialEq)]
struct Cap {
    bytes: f64,
    usage: UsageSource,
}

/// Where to read how much of a cap is used.
#[derive(Debug, PartialEq)]
enum UsageSource {
    /// A line of `/proc/self/status`.
    Process {
        flag: &'static str,
        key: &'static str,
    },
    Group {
        folder: PathBuf,
        files: &'static GroupFiles,
    },
}

/// The names that one version of control groups uses.
#[derive(Debug, PartialEq)]
struct GroupFiles {
    limit: &'static str,
    usage: &'static str,
    /// The lines of `memory.stat` for cached files, which the kernel gives up on demand.
    cache: [&'static str; 2],
}

const VERSION_1: GroupFiles = GroupFiles {
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file", "total_inactive_file"],
};
const VERSION_2: GroupFiles =
    GroupFiles { limit: "memory.max", usage: "memory.current", cache: ["active_file", "inactive_file"] };

/// Refuses work that cannot fit in the memory that is free now.
pub fn check_memory(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    if bytes < ALWAYS_FITS {
        return Ok(());
    }
    static CAPS: OnceLock<Vec<Cap>> = OnceLock::new();
    let caps = CAPS.get_or_init(|| {
        let groups = group_caps(&read("/proc/self/cgroup"), &read("/proc/self/mountinfo"));
        process_caps().into_iter().chain(groups).collect()
    });
    let capped = caps.iter().filter(|cap| bytes >= NOTICEABLE_SHARE * cap.bytes).map(|cap| (cap.free(), cap.name()));
    let machine = (bytes >= FITS_ANY_MACHINE).then(free_on_machine).flatten().map(|free| (free, String::new()));
    match capped.chain(machine).min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((free, place)) if bytes > free => {
            refuse!(
                "{what} needs about {} of memory and {} is free{place}; {remedy}",
                show_bytes(bytes),
                show_bytes(free)
            )
        }
        _ => Ok(()),
    }
}

/// The lower of `ulimit -v` and `ulimit -d`, by name and in bytes, if either is set.
pub fn address_limit() -> Option<(&'static str, f64)> {
    match process_caps().into_iter().min_by(|a, b| a.bytes.total_cmp(&b.bytes))? {
        Cap { bytes, usage: UsageSource::Process { flag, .. } } => Some((flag, bytes)),
        Cap { .. } => None,
    }
}

impl Cap {
    fn free(&self) -> f64 {
        let used = match &self.usage {
            UsageSource::Process { key, .. } => {
                let status = read("/proc/self/status");
                let bytes = |key: &str| 1024.0 * number_after(&status, key).unwrap_or(0.0);
                // Memory that the allocator has reserved but not filled is still available. The unused part of a stack
                // is not.
                let stacks = (rayon::current_num_threads() * STACK_BYTES) as f64;
                bytes(key) - (bytes("VmData:") - bytes("RssAnon:") - stacks).max(0.0)
            }
            UsageSource::Group { folder, files } => {
                let statistics = read(folder.join("memory.stat"));
                let cached: f64 = files.cache.iter().filter_map(|key| number_after(&statistics, key)).sum();
                number_after(&read(folder.join(files.usage)), "").unwrap_or(0.0) - cached
            }
        };
        (self.bytes - used.max(0.0)).max(0.0)
    }

    fn name(&self) -> String {
        match self.usage {
            UsageSource::Process { flag, .. } => format!(" under `{flag}`"),
            UsageSource::Group { .. } => {
                format!(" of the {} that this job or container may use", show_bytes(self.bytes))
            }
        }
    }
}

fn free_on_machine() -> Option<f64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    Some(system.available_memory() as f64).filter(|&free| free > 0.0)
}

/// Empty where there is no such file, as on other systems than Linux.
fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

/// The number that follows `key` at the start of a line. There is none in `unlimited` or `max`.
fn number_after(text: &str, key: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
}

fn process_caps() -> Vec<Cap> {
    let limits = read("/proc/self/limits");
    let cap = |(line, flag, key)| {
        Some(Cap { bytes: number_after(&limits, line)?, usage: UsageSource::Process { flag, key } })
    };
    [("Max address space", "ulimit -v", "VmSize:"), ("Max data size", "ulimit -d", "VmData:")]
        .into_iter()
        .filter_map(cap)
        .collect()
}

/// The limits of the process's own groups and their ancestors, from the texts of `/proc/self/cgroup` and `mountinfo`.
fn group_caps(memberships: &str, mounts: &str) -> Vec<Cap> {
    let has_memory = |controllers: &str| controllers.split(',').any(|name| name == "memory");
    let mut caps = Vec::new();
    for mount in mounts.lines() {
        let words: Vec<&str> = mount.split(' ').collect();
        let (root, point, files) = match words[..] {
            [_, _, _, root, point, .., "cgroup2", _, _] => (root, point, &VERSION_2),
            [_, _, _, root, point, .., "cgroup", _, options] if has_memory(options) => (root, point, &VERSION_1),
            _ => continue,
        };
        let own = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            (if *files == VERSION_2 { controllers.is_empty() } else { has_memory(controllers) }).then_some(path)
        });
        // A container sees only its own part of the tree.
        let inside = own.and_then(|path| Path::new(path).strip_prefix(root).ok()).unwrap_or(Path::new(""));
        for folder in inside.ancestors().map(|group| Path::new(point).join(group)) {
            if let Some(bytes) = number_after(&read(folder.join(files.limit)), "") {
                caps.push(Cap { bytes, usage: UsageSource::Group { folder, files } });
            }
        }
    }
    caps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_jobs_group_and_its_ancestors_are_read_in_both_versions() {
        for (files, membership, kind) in
            [(&VERSION_1, "4:cpu,memory:", "cgroup cgroup rw,cpu,memory"), (&VERSION_2, "0::", "cgroup2 none rw")]
        {
            let tree = tempfile::tempdir().unwrap();
            for (group, limit) in [("job", "1000"), ("job/step", "max"), ("job/step/task", "5000"), ("other", "10")] {
                let folder = tree.path().join(group);
                std::fs::create_dir_all(&folder).unwrap();
                std::fs::write(folder.join(files.limit), format!("{limit}\n")).unwrap();
                std::fs::write(folder.join(files.usage), "700\n").unwrap();
                std::fs::write(folder.join("memory.stat"), format!("anon 1\n{} 200\n", files.cache[1])).unwrap();
            }
            for root in ["", "/container"] {
                let memberships = format!("7:pids:/other\n{membership}{root}/job/step/task\n");
                let mounts = format!(
                    "1 0 8:1 / / rw - ext4 sda rw\n3 2 0:3 {root}/ {} rw shared:4 - {kind}\n",
                    tree.path().display()
                );
                let free: Vec<f64> = group_caps(&memberships, &mounts).iter().map(Cap::free).collect();
                assert_eq!(free, [4500.0, 500.0], "{kind} {root}");
            }
        }
    }
}
