//! Sets up the storage backends for an index: a directory, S3 (emulated by moto) and Azure Blob
//! Storage (emulated by Azurite).

use std::process::{Command, Stdio};
use std::sync::{Arc, MutexGuard};

use aws_lc_rs::hmac;
use base64::prelude::*;
use kerpin_testkit::client::exchange;
use kerpin_testkit::daemon::{Daemon, free_port};
use kerpin_testkit::external::peer;
use kerpin_testkit::relay::{Control, Relay};
use kerpin_testkit::server::Request;

use crate::support::*;

const AZURE_KEY: &[u8] = b"a key for tests alone";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Directory,
    S3,
    Azure,
}

/// A storage backend, which can contain any number of named indexes.
pub(crate) struct Backend {
    pub(crate) sandbox: Sandbox,
    pub(crate) kind: Kind,
    /// The emulator, its port, and the relay between Kerpin and the emulator.
    store: Option<(Daemon, u16, Relay)>,
    files: Server,
}

impl Backend {
    pub(crate) fn new(kind: Kind) -> Self {
        let (mut sandbox, port) = (Sandbox::empty(), free_port());
        let files = Server::of_directory(sandbox.path("models"));
        let (mut command, flags) = match kind {
            Kind::Directory => return Self { sandbox, kind, store: None, files },
            Kind::S3 => (sandbox.program(peer("moto", "moto_server"), "tmp"), "-H 127.0.0.1 -p"),
            Kind::Azure => (
                sandbox.program(
                    repository().join("target/peers/azurite/node_modules/.bin/azurite-blob"),
                    "tmp",
                ),
                "--inMemoryPersistence --skipApiVersionCheck --disableProductStyleUrl --silent --blobHost 127.0.0.1 --blobPort",
            ),
        };
        command.env("AZURITE_ACCOUNTS", format!("tests:{}", BASE64_STANDARD.encode(AZURE_KEY)));
        command
            .args(flags.split(' '))
            .arg(port.to_string())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let (daemon, relay) = (Daemon::on_port(port, &mut command), Relay::to(port));
        let endpoint = format!("http://127.0.0.1:{}", relay.port);
        for (name, value) in [
            ("AWS_ACCESS_KEY_ID", "key-id"),
            ("AWS_SECRET_ACCESS_KEY", "very-secret"),
            ("AWS_ENDPOINT_URL", &endpoint),
            ("AWS_ALLOW_HTTP", "true"),
            ("AZURE_STORAGE_ACCOUNT_NAME", "tests"),
            ("AZURE_STORAGE_ACCOUNT_KEY", &BASE64_STANDARD.encode(AZURE_KEY)),
            ("AZURE_STORAGE_ENDPOINT", &format!("{endpoint}/tests")),
            ("AZURE_ALLOW_HTTP", "true"),
        ] {
            sandbox.set(name, value);
        }
        let backend = Self { sandbox, kind, store: Some((daemon, port, relay)), files };
        backend.create_public_bucket();
        backend
    }

    fn create_public_bucket(&self) {
        if self.kind == Kind::S3 {
            let policy = r#"{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::models/*"}]}"#;
            assert_eq!(self.request("PUT /models", &[], b"").status, 200);
            return assert!(
                self.request("PUT /models?policy", &[], policy.as_bytes()).status < 300
            );
        }
        assert_eq!(
            self.put_in_azure("", "\nrestype:container", "x-ms-blob-public-access:container", b""),
            201
        );
    }

    /// Sends a signed `PUT` to Azurite. `query` has the canonical form that Azure uses for signing.
    fn put_in_azure(&self, path: &str, query: &str, header: &str, body: &[u8]) -> u16 {
        let date = httpdate::fmt_http_date(std::time::SystemTime::now());
        let headers = [header, &format!("x-ms-date:{date}"), "x-ms-version:2023-11-03"];
        let length = if body.is_empty() { String::new() } else { body.len().to_string() };
        let signed = format!(
            "PUT\n\n\n{length}{}{}\n/tests/tests/models{path}{query}",
            "\n".repeat(9),
            headers.join("\n")
        );
        let signature =
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, AZURE_KEY), signed.as_bytes());
        let authorization =
            format!("Authorization: SharedKey tests:{}", BASE64_STANDARD.encode(signature));
        let line = format!("PUT /tests/models{path}{}", query.replace('\n', "?").replace(':', "="));
        self.request(&line, &[&headers[..], &[&authorization]].concat(), body).status
    }

    /// Writes `files` under `name` directly, without using Kerpin.
    pub(crate) fn fill(&self, name: &str, files: &Site) {
        let signed =
            "Authorization: AWS4-HMAC-SHA256 Credential=key-id/20260101/us-east-1/s3/aws4_request";
        for (key, bytes) in &files.0 {
            match self.kind {
                Kind::Directory => self.sandbox.write(&format!("models/{name}/{key}"), bytes),
                Kind::S3 => assert_eq!(
                    self.request(
                        &format!("PUT /models/{name}/{key}"),
                        &[signed, "Content-Type: text/plain"],
                        bytes
                    )
                    .status,
                    200
                ),
                Kind::Azure => assert_eq!(
                    self.put_in_azure(
                        &format!("/{name}/{key}"),
                        "",
                        "x-ms-blob-type:BlockBlob",
                        bytes
                    ),
                    201
                ),
            }
        }
    }

    /// Sends a request directly to the emulator, and not through the relay.
    pub(crate) fn request(&self, line: &str, headers: &[&str], body: &[u8]) -> Received {
        exchange(&format!("127.0.0.1:{}", self.store.as_ref().unwrap().1), line, headers, body)
    }

    pub(crate) fn relay(&self) -> MutexGuard<'_, Control> {
        self.store.as_ref().unwrap().2.control.lock().unwrap()
    }

    /// Lets `hook` edit each request, or respond in place of the store.
    pub(crate) fn on_request(
        &self,
        hook: impl Fn(&mut Request) -> Option<Reply> + Send + Sync + 'static,
    ) {
        self.relay().on_request = Some(Arc::new(hook));
    }

    /// Lets `hook` replace the response to each request that the store has handled.
    pub(crate) fn on_response(
        &self,
        hook: impl Fn(&mut Request) -> Option<Reply> + Send + Sync + 'static,
    ) {
        self.relay().on_response = Some(Arc::new(hook));
    }

    /// Returns the value of `--index-root` for the index `name`.
    pub(crate) fn root(&self, name: &str) -> String {
        match self.kind {
            Kind::Directory => format!("../models/{name}"),
            Kind::S3 => format!("s3://models/{name}"),
            Kind::Azure => format!("az://models/{name}"),
        }
    }

    /// Returns the public URL of `name`, which the backend serves without a Kerpin server.
    pub(crate) fn url(&self, name: &str) -> String {
        match &self.store {
            None => format!("{}/{name}", self.files.url()),
            Some((_, port, _)) if self.kind == Kind::S3 => {
                format!("http://127.0.0.1:{port}/models/{name}")
            }
            Some((_, port, _)) => format!("http://127.0.0.1:{port}/tests/models/{name}"),
        }
    }

    pub(crate) fn get(&self, name: &str) -> Received {
        let url = self.url(name);
        let (address, path) = url.trim_start_matches("http://").split_once('/').unwrap();
        exchange(address, &format!("GET /{path}"), &[], b"")
    }

    pub(crate) fn line(&self, name: &str, line: &str) -> String {
        format!("index {line} --index-root {}", self.root(name))
    }

    pub(crate) fn index(&self, name: &str, line: &str) -> Ran {
        self.sandbox.run(&self.line(name, line))
    }

    pub(crate) fn serve(&self, name: &str, flags: &str, log: &str) -> Served {
        self.sandbox.serve_root(Command::new(KERPIN), &self.root(name), flags, log)
    }

    /// Returns the files of an index, except the `.kerpin*` files that only writers use.
    pub(crate) fn contents(&self, name: &str) -> Site {
        let (line, tag) = match self.kind {
            Kind::Directory => {
                let mut files = self.sandbox.tree(&format!("models/{name}"));
                files.0.retain(|key, _| !key.starts_with(".kerpin"));
                return files;
            }
            Kind::S3 => (format!("GET /models?list-type=2&prefix={name}/"), "<Key>"),
            Kind::Azure => {
                (format!("GET /tests/models?restype=container&comp=list&prefix={name}/"), "<Name>")
            }
        };
        let mut files = Site::default();
        for rest in self.request(&line, &[], b"").text().split(&format!("{tag}{name}/")).skip(1) {
            let key = rest.split_once('<').unwrap().0;
            if !key.starts_with(".kerpin") {
                files.0.insert(key.to_owned(), self.get(&format!("{name}/{key}")).body);
            }
        }
        files
    }

    /// Runs `line`, and kills the process just before write number `nth`, counted from 0. Returns
    /// false if the command finishes before that write.
    pub(crate) fn kill_at(&self, nth: usize, line: &str) -> bool {
        let sandbox = &self.sandbox;
        if self.kind == Kind::Directory {
            let kill_before_rename = kill_before_rename(nth, &[]);
            let mut command = sandbox.program(kill_before_rename.get_program(), "app");
            let ran = sandbox.finish(
                command
                    .args(kill_before_rename.get_args())
                    .args(sandbox.words(line))
                    .arg("--no-cache"),
            );
            let is_killed = sandbox.read("trace").contains("SIGKILL");
            assert!(is_killed || ran.code == 0, "{ran}");
            return is_killed;
        }
        self.relay().writes_left = Some(nth);
        let mut running = Daemon(sandbox.command(line).stderr(Stdio::null()).spawn().unwrap());
        let is_held = wait_for(|| match running.0.try_wait().unwrap() {
            Some(status) if status.success() => Some(false),
            Some(status) => panic!("`{line}`: {status}"),
            None => self.relay().has_held_a_write.then_some(true),
        });
        drop(running);
        *self.relay() = Control::default();
        is_held
    }
}

/// Returns a command that starts Kerpin under strace with `flags`. strace kills Kerpin just before
/// rename number `nth`, counted from 0.
pub(crate) fn kill_before_rename(nth: usize, flags: &[&str]) -> Command {
    // strace counts calls per thread. With so few file descriptors, only one thread writes.
    let mut shell = Command::new("sh");
    shell
        .args(["-c", "ulimit -n 31; exec \"$@\"", "sh", "strace", "-f", "-qq", "-o", "../trace"])
        .args(flags);
    let calls = "?rename,?renameat,?renameat2";
    shell
        .args([
            format!("-etrace={calls}"),
            format!("-einject={calls}:signal=KILL:when={}", nth + 1),
        ])
        .arg(KERPIN);
    shell
}

/// Asserts that every listed version in `files` has its manifests and an archive with the listed
/// digest.
#[track_caller]
pub(crate) fn assert_consistent(files: &Site) {
    for (key, bytes) in files.0.iter().filter(|(key, _)| key.ends_with("/versions.json")) {
        let listing: serde_json::Value = serde_json::from_slice(bytes).unwrap();
        for entry in listing["versions"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry["status"] != "removed")
        {
            let directory = key.replace("versions.json", entry["version"].as_str().unwrap());
            let file = |name| &files.0[&format!("{directory}/{name}")];
            assert_eq!(entry["kpar_digest"], format!("sha256:{}", sha256(file("project.kpar"))));
            assert!(!file(".project.json").is_empty() && !file(".meta.json").is_empty());
        }
    }
}
