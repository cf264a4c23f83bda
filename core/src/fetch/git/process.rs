//! Running `git` on a blocking thread, so that another thread can stop it.

use std::io::{self, Read, Seek};
use std::process::{Child, Command, Output, Stdio};
use std::sync::Mutex;

use crate::tasks::guard;

/// Runs one command at a time, until it is stopped.
#[derive(Default)]
pub(in crate::fetch) struct Runner(Mutex<RunnerState>);

#[derive(Default)]
struct RunnerState {
    /// The process has not been waited for while it is here, so its id cannot have been reused.
    child: Option<Child>,
    is_stopped: bool,
}

impl Runner {
    /// Like [`Command::output`].
    pub(super) fn output(&self, command: &mut Command) -> io::Result<Output> {
        // A second pipe would need a second thread to read it.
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

    /// Ends the running command, and makes every later command fail.
    pub(super) fn stop(&self) {
        let mut state = guard(&self.0);
        state.is_stopped = true;
        if let Some(child) = &state.child {
            end_with_descendants(&child.id().to_string());
        }
    }
}

/// Git downloads in helper processes, which would outlive it. They cannot be ended as a process
/// group, because a group of their own could neither ask for a password nor receive Ctrl-C.
#[cfg(unix)]
fn end_with_descendants(id: &str) {
    use rustix::process::{Pid, Signal, kill_process};

    // Linux lists the children of each thread. Other systems, and some kernels, have no such files.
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
        end_with_descendants(child);
    }
}

/// Git downloads in helper processes, which would outlive it.
#[cfg(not(unix))]
fn end_with_descendants(id: &str) {
    let _ = Command::new("taskkill").args(["/T", "/F", "/PID", id]).output();
}
