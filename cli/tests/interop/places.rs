//! The kinds of place that an index can be kept in: a directory, moto's S3 and Azurite.

use std::process::{Command, Stdio};
use std::sync::MutexGuard;

use aws_lc_rs::hmac;
use base64::prelude::*;
use kerpin_testkit::client::exchange;
use kerpin_testkit::daemon::{Daemon, free_port};
use kerpin_testkit::external::peer;
use kerpin_testkit::relay::{Control, Relay};

use crate::support::*;

const AZURE_KEY: &[u8] = b"a key for tests alone";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Directory,
    S3,
    Azure,
}

/// Holds any number of indexes, each under a name.
pub(crate) struct Place {
    pub(crate) sandbox: Sandbox,
    pub(crate) kind: Kind,
    /// The emulator, its port, and what Kerpin reaches it through.
    store: Option<(Daemon, u16, Relay)>,
    files: Server,
}

impl Place {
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
        let place = Self { sandbox, kind, store: Some((daemon, port, relay)), files };
        place.create_public_bucket();
        place
    }

    fn create_public_bucket(&self) {
        if self.kind == Kind::S3 {
            let policy = r#"{"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::models/*"}]}"#;
            assert_eq!(self.ask("PUT /models", &[], b"").status, 200);
            return assert!(self.ask("PUT /models?policy", &[], policy.as_bytes()).status < 300);
        }
        assert_eq!(
            self.put_in_azure("", "\nrestype:container", "x-ms-blob-public-access:container", b""),
            201
        );
    }

    /// `query` is in the form that is signed.
    fn put_in_azure(&self, path: &str, query: &str, header: &str, body: &[u8]) -> u16 {
        let date = httpdate::fmt_http_date(std::time::SystemTime::now());
        let own = [header, &format!("x-ms-date:{date}"), "x-ms-version:2023-11-03"];
        let length = if body.is_empty() { String::new() } else { body.len().to_string() };
        let signed = format!(
            "PUT\n\n\n{length}{}{}\n/tests/tests/models{path}{query}",
            "\n".repeat(9),
            own.join("\n")
        );
        let signature =
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, AZURE_KEY), signed.as_bytes());
        let authorization =
            format!("Authorization: SharedKey tests:{}", BASE64_STANDARD.encode(signature));
        let line = format!("PUT /tests/models{path}{}", query.replace('\n', "?").replace(':', "="));
        self.ask(&line, &[&own[..], &[&authorization]].concat(), body).status
    }

    /// Puts `files` under `name`, as another tool would.
    pub(crate) fn fill(&self, name: &str, files: &Site) {
        let signed =
            "Authorization: AWS4-HMAC-SHA256 Credential=key-id/20260101/us-east-1/s3/aws4_request";
        for (key, bytes) in &files.0 {
            match self.kind {
                Kind::Directory => self.sandbox.write(&format!("models/{name}/{key}"), bytes),
                Kind::S3 => assert_eq!(
                    self.ask(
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

    /// Straight to the emulator, past the relay.
    pub(crate) fn ask(&self, line: &str, headers: &[&str], body: &[u8]) -> Received {
        exchange(&format!("127.0.0.1:{}", self.store.as_ref().unwrap().1), line, headers, body)
    }

    pub(crate) fn relay(&self) -> MutexGuard<'_, Control> {
        self.store.as_ref().unwrap().2.control.lock().unwrap()
    }

    /// What `--index-root` takes.
    pub(crate) fn root(&self, name: &str) -> String {
        match self.kind {
            Kind::Directory => format!("../models/{name}"),
            Kind::S3 => format!("s3://models/{name}"),
            Kind::Azure => format!("az://models/{name}"),
        }
    }

    /// Where anyone can read `name`, with no Kerpin between.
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

    /// The files of an index, less those that only its writers use.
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
        for rest in self.ask(&line, &[], b"").text().split(&format!("{tag}{name}/")).skip(1) {
            let key = rest.split_once('<').unwrap().0;
            if !key.starts_with(".kerpin") {
                files.0.insert(key.to_owned(), self.get(&format!("{name}/{key}")).body);
            }
        }
        files
    }

    /// Runs `line` and kills it just before its write number `nth`, from 0. False if it has no such write.
    pub(crate) fn kill_at(&self, nth: usize, line: &str) -> bool {
        let sandbox = &self.sandbox;
        if self.kind == Kind::Directory {
            let killer = killer(nth, &[]);
            let mut command = sandbox.program(killer.get_program(), "app");
            let ran = sandbox.finish(
                command.args(killer.get_args()).args(sandbox.words(line)).arg("--no-cache"),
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

/// Starts Kerpin under strace with `flags`, which kills it just before its rename number `nth`.
pub(crate) fn killer(nth: usize, flags: &[&str]) -> Command {
    // strace counts in each thread apart, and with so few descriptors only one thread writes.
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

/// Every version that a reader can see in `files` has the archive that is listed, and its manifests.
#[track_caller]
pub(crate) fn assert_whole(files: &Site) {
    for (key, bytes) in files.0.iter().filter(|(key, _)| key.ends_with("/versions.json")) {
        let listing: serde_json::Value = serde_json::from_slice(bytes).unwrap();
        for entry in
            listing["versions"].as_array().unwrap().iter().filter(|it| it["status"] != "removed")
        {
            let directory = key.replace("versions.json", entry["version"].as_str().unwrap());
            let file = |name| &files.0[&format!("{directory}/{name}")];
            assert_eq!(entry["kpar_digest"], format!("sha256:{}", sha256(file("project.kpar"))));
            assert!(!file(".project.json").is_empty() && !file(".meta.json").is_empty());
        }
    }
}
