//! Real servers, on loopback, for as long as a test needs them.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};

use crate::support::*;

/// Killed when dropped.
pub(crate) struct Daemon(pub(crate) Child);

impl Daemon {
    /// Starts `command`, and waits until it listens on `port`.
    pub(crate) fn on_port(port: u16, command: &mut Command) -> Self {
        let mut daemon = Self(command.spawn().unwrap());
        wait_for(|| {
            assert!(daemon.0.try_wait().unwrap().is_none(), "{command:?} ended");
            TcpStream::connect(("127.0.0.1", port)).ok()
        });
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// For a program that cannot choose its own and say which.
pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
