//! Staying within the system's limit on open files.

/// How many jobs of one kind may each hold a file or socket: `wanted`, or fewer under a low limit.
///
/// Each kind gets an eighth of the limit, since several kinds run at once.
pub fn open_at_once(wanted: usize) -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return wanted.min(usize::try_from(limit / 8).unwrap_or(usize::MAX)).max(1);
    }
    wanted
}
