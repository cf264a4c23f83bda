//! Runs a program on a pseudo-terminal, because some output differs from the output to a pipe.

use std::fs::File;
use std::io::Read;
use std::process::Command;

use rustix::fs::{Mode, OFlags};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{Winsize, tcsetwinsize};

/// Runs `command` on a terminal with 80 columns, no colours and no progress bars.
///
/// Returns the exit code, and stdout and stderr in the order in which the terminal shows them.
pub fn run_on_terminal(mut command: Command) -> (i32, String) {
    let reader = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    fcntl_setfd(&reader, FdFlags::CLOEXEC).unwrap();
    pty::grantpt(&reader).unwrap();
    pty::unlockpt(&reader).unwrap();
    let name = pty::ptsname(&reader, Vec::new()).unwrap();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let terminal = rustix::fs::open(name, flags, Mode::empty()).unwrap();
    tcsetwinsize(&terminal, Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 })
        .unwrap();

    command.env("TERM", "dumb").stdout(terminal.try_clone().unwrap()).stderr(terminal);
    let mut child = command.spawn().unwrap();
    // The output ends only when every copy of the terminal is closed, including those in `command`.
    drop(command);
    let mut output = Vec::new();
    // Linux reports the end of the output as an error.
    let _ = File::from(reader).read_to_end(&mut output);
    let code = child.wait().unwrap().code().unwrap_or(-1);
    (code, String::from_utf8(output).unwrap().replace("\r\n", "\n"))
}
