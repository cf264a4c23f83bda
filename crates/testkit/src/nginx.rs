//! Runs Debian's nginx to serve a directory on loopback.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::daemon::{Daemon, free_port};
use crate::server::Authority;

/// The protocol that clients use to connect to the server.
#[derive(Clone, Copy)]
pub enum Transport<'a> {
    /// HTTP/1.1 without TLS.
    Plain,
    /// HTTP/1.1 over TLS 1.3.
    Tls(&'a Authority),
    /// HTTP/2 over TLS 1.3.
    Http2(&'a Authority),
}

/// A running nginx, which is stopped when this value is dropped.
pub struct Nginx {
    master: Daemon,
    pub port: u16,
    scheme: &'static str,
    access_log: PathBuf,
}

impl Nginx {
    /// Serves `directory/index`, and stores nginx's own files in `directory`. `directives` are
    /// added to the `server` block. All other limits are nginx's defaults.
    pub fn start(directory: &Path, transport: Transport<'_>, directives: &str) -> Self {
        let port = free_port();
        let own_directory = directory.join(format!("nginx-{port}"));
        fs::create_dir(&own_directory).unwrap();
        let (scheme, options, authority) = match transport {
            Transport::Plain => ("http", "", None),
            Transport::Tls(authority) => ("https", "ssl", Some(authority)),
            Transport::Http2(authority) => ("https", "ssl http2", Some(authority)),
        };
        let mut tls = "";
        if let Some(authority) = authority {
            let pem = [authority.server_pem.as_str(), &authority.server_key_pem].concat();
            fs::write(own_directory.join("server.pem"), pem).unwrap();
            tls = "ssl_protocols TLSv1.3; ssl_certificate server.pem; ssl_certificate_key server.pem;";
        }
        let temporary_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path tmp;"))
            .concat();
        // If root starts nginx without `user root`, the workers run as a user who cannot read
        // `directory`. If another user starts nginx, nginx ignores the `user` directive.
        let config = format!(
            "daemon off; user root; worker_processes auto; pid nginx.pid;
             events {{ worker_connections 2048; }}
             http {{
                 {temporary_paths} sendfile on; tcp_nopush on; access_log access.log;
                 server {{ listen 127.0.0.1:{port} {options}; {tls} root '{}'; {directives} }}
             }}",
            directory.join("index").display()
        );
        fs::write(own_directory.join("nginx.conf"), config).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.args(["-e", "error.log", "-c", "nginx.conf", "-p"]).arg(&own_directory);
        let master = Daemon::on_port(port, command.stderr(Stdio::null()));
        Self { master, port, scheme, access_log: own_directory.join("access.log") }
    }

    /// Returns the server's URL, without a trailing slash.
    pub fn url(&self) -> String {
        self.url_through(self.port)
    }

    /// Returns the server's URL through a relay that listens on `port`.
    pub fn url_through(&self, port: u16) -> String {
        format!("{}://127.0.0.1:{port}", self.scheme)
    }

    /// Returns the lines that were added to the access log since the last call.
    pub fn take_log(&self) -> Vec<String> {
        let log = fs::read_to_string(&self.access_log).unwrap();
        fs::write(&self.access_log, "").unwrap();
        log.lines().map(str::to_owned).collect()
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        // Send SIGTERM to the master process. After SIGKILL, the workers would keep running.
        let master = &mut self.master.0;
        let _ = Command::new("sh").args(["-c", &format!("kill {}", master.id())]).status();
        let _ = master.wait();
    }
}
