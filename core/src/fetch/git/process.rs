//! Runs `git` on a blocking thread, in a way that lets another thread stop the process.

use std::io::{self, Read, Seek};
use std::process::{Child, Command, Output, Stdio};
use std::sync::Mutex;

use crate::tasks::guard;

/// Runs one command at a time, until [`Self::stop`] is called.
#[derive(Default)]
pub(in crate::fetch) struct Runner(Mutex<RunnerState>);

#[derive(Default)]
struct RunnerState {
    /// The running process. It is removed before it is waited for, so its ID cannot be reused while
    /// it is stored here.
    child: Option<Child>,
    is_stopped: bool,
}

impl Runner {
    /// Like [`Command::output`].
    pub(super) fn output(&self, command: &mut Command) -> io::Result<Output> {
        // Standard error goes to a file, because a second pipe would need its own reader thread.
        let mut error_file = tempfile::tempfile()?;
        command.stdout(Stdio::piped()).stderr(error_file.try_clone()?);
        let pipe = {
            let mut state = guard(&self.0);
            if state.is_stopped {
                return Err(io::ErrorKind::Interrupted.into());
            }
            state.child.insert(command.spawn()?).stdout.take()
        };
        let mut stdout = Vec::new();
        let read = pipe.map(|mut pipe| pipe.read_to_end(&mut stdout));
        let child = guard(&self.0).child.take();
        let status = child.ok_or(io::ErrorKind::Interrupted)?.wait()?;
        read.transpose()?;

        let mut stderr = Vec::new();
        error_file.rewind()?;
        error_file.read_to_end(&mut stderr)?;
        Ok(Output { status, stdout, stderr })
    }

    pub(in crate::fetch) fn is_stopped(&self) -> bool {
        guard(&self.0).is_stopped
    }

    /// Terminates the running command, and makes every later command fail.
    pub(super) fn stop(&self) {
        let mut state = guard(&self.0);
        state.is_stopped = true;
        if let Some(child) = &state.child {
            terminate_process_tree(&child.id().to_string());
        }
    }
}

/// Terminates git and its helper processes, which would otherwise keep downloading. A separate
/// process group is not an option, because it could neither prompt for a password nor receive
/// Ctrl-C.
#[cfg(unix)]
fn terminate_process_tree(id: &str) {
    use rustix::process::{Pid, Signal, kill_process};

    // Linux lists each thread's children in `/proc`. Other systems, and some kernels, need `pgrep`.
    let mut lists = Vec::new();
    for thread in std::fs::read_dir(format!("/proc/{id}/task")).into_iter().flatten().flatten() {
        lists.extend(std::fs::read(thread.path().join("children")));
    }
    if lists.is_empty() {
        lists.extend(Command::new("pgrep").args(["-P", id]).output().map(|output| output.stdout));
    }
    if let Some(pid) = id.parse().ok().and_then(Pid::from_raw) {
        // Unlike `KILL`, this signal lets a password prompt restore the terminal.
        let _ = kill_process(pid, Signal::TERM);
    }
    for child in String::from_utf8_lossy(&lists.join(&b' ')).split_whitespace() {
        terminate_process_tree(child);
    }
}

/// Terminates git and its helper processes, which would otherwise keep downloading.
#[cfg(not(unix))]
fn terminate_process_tree(id: &str) {
    let _ = Command::new("taskkill").args(["/T", "/F", "/PID", id]).output();
}
