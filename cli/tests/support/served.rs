//! Starts `kerpin index serve`, and sends requests to it.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::{KERPIN, Received, Release, Sandbox, sha256, wait_for};

impl Sandbox {
    /// Starts `kerpin index serve` on a free port, for the directory `served/`.
    pub fn serve(&self, flags: &str) -> Served {
        self.serve_with_launcher(Command::new(KERPIN), flags)
    }

    /// Like [`Self::serve`], but starts `kerpin` through the program and arguments of `launcher`.
    pub fn serve_with_launcher(&self, launcher: Command, flags: &str) -> Served {
        self.serve_root(launcher, "../served", flags, "serve.log")
    }

    pub fn serve_root(&self, launcher: Command, root: &str, flags: &str, log: &str) -> Served {
        let log = self.path(log);
        let line = format!("index serve --index-root {root} --listen 127.0.0.1:0 {flags}");
        let mut command = self.program(launcher.get_program(), "app");
        command.args(launcher.get_args()).args(self.words(line.trim()));
        let mut child = command.stderr(fs::File::create(&log).unwrap()).spawn().unwrap();
        let url = wait_for(|| {
            let text = fs::read_to_string(&log).unwrap();
            assert!(child.try_wait().unwrap().is_none(), "{text}");
            Some(text.split_once(" at ")?.1.split_once("/\n")?.0.to_owned())
        });
        Served { child, url }
    }
}

/// A running server, which is killed when this value is dropped.
pub struct Served {
    pub child: std::process::Child,
    /// The server's URL, without a trailing slash.
    pub url: String,
}

impl Served {
    pub fn get(&self, path: &str) -> Received {
        self.request(&format!("GET {path}"), &[], b"")
    }

    /// Requests a version list, and makes the server refresh the list from its upstream first.
    pub fn revalidated(&self, project: &str) -> Received {
        // The server fetches a project at most once per second.
        std::thread::sleep(std::time::Duration::from_millis(1100));
        self.request(&format!("GET /{project}/versions.json"), &["Cache-Control: no-cache"], b"")
    }

    /// Sends the request line unchanged. An ordinary HTTP client would normalize unusual paths.
    pub fn request(&self, line: &str, headers: &[&str], body: &[u8]) -> Received {
        kerpin_testkit::client::exchange(
            self.url.trim_start_matches("http://"),
            line,
            headers,
            body,
        )
    }

    pub fn upload(&self, token: &str, release: &Release, archive: &[u8]) -> Received {
        self.try_upload(token, release, archive).unwrap()
    }

    pub fn try_upload(&self, token: &str, release: &Release, archive: &[u8]) -> Option<Received> {
        self.try_upload_with(&[&format!("Authorization: Bearer {token}")], release, archive)
    }

    pub fn try_upload_with(
        &self,
        headers: &[&str],
        release: &Release,
        archive: &[u8],
    ) -> Option<Received> {
        let (publisher, name) = release.id.split_once('/').unwrap();
        let metadata = json!({"normalized_publisher": publisher, "normalized_name": name, "version": release.version, "license": "MIT", "kpar_sha256_digest": sha256(archive)});
        let head = format!(
            "--cut\r\nContent-Disposition: form-data; name=\"metadata\"\r\n\r\n{metadata}\r\n--cut\r\nContent-Disposition: form-data; name=\"kpar\"; filename=\"p\"\r\n\r\n"
        );
        let headers = [headers, &["Content-Type: multipart/form-data; boundary=cut"]].concat();
        kerpin_testkit::client::try_exchange(
            self.url.trim_start_matches("http://"),
            "POST /v1/upload",
            &headers,
            &[head.as_bytes(), archive, b"\r\n--cut--\r\n"].concat(),
        )
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}
