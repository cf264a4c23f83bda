//! Runs real server programs on loopback for the duration of a test or benchmark.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

/// A child process that is killed when this value is dropped.
pub struct Daemon(pub Child);

impl Daemon {
    /// Starts `command`, and waits until it listens on `port`.
    pub fn on_port(port: u16, command: &mut Command) -> Self {
        let mut daemon = Self(command.spawn().unwrap());
        let started = Instant::now();
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(daemon.0.try_wait().unwrap().is_none(), "{command:?} exited early");
            assert!(started.elapsed() < Duration::from_secs(120), "{command:?} is not listening");
            std::thread::sleep(Duration::from_millis(10));
        }
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Returns an unused port, for a program that cannot choose a port and report it.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
