//! Provides a sandbox for running the real binary. A sandbox has its own home directory and cache,
//! and its default index is a loopback server.

#![allow(
    dead_code,
    unused_imports,
    unreachable_pub,
    reason = "each test program uses its own part of this"
)]

pub mod access;
mod ci;
mod holding;
mod indexes;
mod keys;
pub mod kills;
mod ran;
mod served;
#[cfg(unix)]
mod terminal;
#[cfg(unix)]
mod transcript;
pub mod website;
mod workspaces;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

pub use kerpin_testkit::client::Received;
pub use kerpin_testkit::fixture::{Layout, Release, release, releases, usage};
pub use kerpin_testkit::server::{Fault, Reply, Server};
pub use kerpin_testkit::site::{Site, sha256};
use serde_json::{Value, json};

pub use self::indexes::{changes_in, unrelated_releases, without_log};
pub use self::ran::Ran;
pub use self::served::Served;
#[cfg(unix)]
pub use self::{terminal::run_on_terminal, transcript::check_page};

pub const KERPIN: &str = env!("CARGO_BIN_EXE_kerpin");

/// A temporary directory that contains the project in `app/`, the home directory in `home/`, and the
/// default index in `index/`, which `server` serves.
pub struct Sandbox {
    _directory: tempfile::TempDir,
    pub root: PathBuf,
    pub server: Server,
    pub variables: Vec<(String, String)>,
}

impl Sandbox {
    pub fn empty() -> Self {
        // Users' paths contain spaces and accents, so every test runs in such a path.
        Self::with_name_prefix("kerpin é ")
    }

    fn with_name_prefix(prefix: &str) -> Self {
        let directory = tempfile::Builder::new().prefix(prefix).tempdir().unwrap();
        let root = if cfg!(windows) {
            directory.path().to_owned()
        } else {
            directory.path().canonicalize().unwrap()
        };
        for name in ["app", "home", "tmp"].iter() {
            fs::create_dir(root.join(name)).unwrap();
        }
        Self {
            server: Server::of_directory(root.join("index")),
            root,
            _directory: directory,
            variables: Vec::new(),
        }
    }

    /// Creates a tree index with the `published` releases, and a project that depends on `usages`.
    pub fn new(published: &[&str], usages: &[&str]) -> Self {
        Self::with(Layout::Tree, &releases(published), usages)
    }

    pub fn with(layout: Layout, published: &[Release], usages: &[&str]) -> Self {
        let sandbox = Self::empty();
        sandbox.publish(layout, published);
        sandbox.uses(usages);
        sandbox
    }

    /// Replaces the index, and clears the cache.
    pub fn publish(&self, layout: Layout, published: &[Release]) {
        self.remove("index");
        self.remove("cache");
        layout.index(published).write(&self.path("index"));
    }

    pub fn uses(&self, usages: &[&str]) {
        self.uses_json(usages.iter().copied().map(usage).collect());
    }

    pub fn uses_json(&self, usages: Vec<Value>) {
        self.write(
            "app/.project.json",
            format!(
                "{:#}\n",
                json!({"name": "app", "publisher": "acme", "version": "0.1.0", "usage": usages})
            ),
        );
        self.write("app/.meta.json", r#"{"index": {}, "created": "2026-01-01T00:00:00Z"}"#);
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.variables.push((name.to_owned(), value.into()));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        name.split('/').fold(self.root.clone(), |path, part| path.join(part))
    }

    pub fn file_url(&self, name: &str) -> String {
        url::Url::from_file_path(self.path(name)).unwrap().to_string()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn edit_json(&self, name: &str, edit: impl FnOnce(&mut Value)) {
        let mut value = self.json(name);
        edit(&mut value);
        self.write(name, format!("{value:#}\n"));
    }

    pub fn replace(&self, name: &str, from: &str, to: &str) {
        assert!(self.read(name).contains(from), "{name} lacks {from}");
        self.write(name, self.read(name).replace(from, to));
    }

    pub fn exists(&self, name: &str) -> bool {
        self.path(name).symlink_metadata().is_ok()
    }

    pub fn remove(&self, name: &str) {
        let _ = fs::remove_dir_all(self.path(name)).or_else(|_| fs::remove_file(self.path(name)));
    }

    pub fn tree(&self, name: &str) -> Site {
        Site::read(&self.path(name))
    }

    /// Returns `name version` for each dependency in the project's lockfile.
    pub fn pins(&self) -> Vec<String> {
        self.pins_in("app")
    }

    pub fn pins_in(&self, directory: &str) -> Vec<String> {
        let lock = self.toml(&format!("{directory}/sysand-lock.toml"));
        let dependencies = lock["project"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|project| project.get("identifiers").is_some());
        dependencies
            .map(|project| {
                format!(
                    "{} {}",
                    project["name"].as_str().unwrap(),
                    project["version"].as_str().unwrap()
                )
            })
            .collect()
    }

    pub fn toml(&self, name: &str) -> Value {
        toml::from_str(&self.read(name)).unwrap()
    }

    /// Returns the first source of the locked project `name`.
    pub fn source(&self, name: &str) -> Value {
        let lock = self.toml("app/sysand-lock.toml");
        lock["project"].as_array().unwrap().iter().find(|project| project["name"] == name).unwrap()
            ["sources"][0]
            .clone()
    }

    /// Removes the `constraints` keys from the lockfile, which sysand and earlier releases do not write.
    pub fn drop_constraints(&self) {
        let mut text = self.read("app/sysand-lock.toml");
        while let Some((before, rest)) = text.split_once("constraints = [") {
            text = format!("{before}{}", rest.split_once("]\n").unwrap().1);
        }
        self.write("app/sysand-lock.toml", text);
    }

    /// Returns the names of the directories in `.sysand/lib`.
    pub fn installed(&self) -> Vec<String> {
        let entries = fs::read_dir(self.path("app/.sysand/lib")).into_iter().flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Prepares to run `program` in `directory`, with only the sandbox's environment variables.
    pub fn program(&self, program: impl AsRef<Path>, directory: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command.env_clear().current_dir(self.path(directory)).stdin(Stdio::null());
        command.envs(
            ["PATH", "SYSTEMROOT"]
                .into_iter()
                .filter_map(|name| Some((name, std::env::var_os(name)?))),
        );
        command.envs(
            ["HOME", "USERPROFILE", "APPDATA", "LOCALAPPDATA"]
                .map(|name| (name, self.path("home"))),
        );
        command.envs(["TMPDIR", "TMP"].map(|name| (name, self.path("tmp"))));
        command
            .env("KERPIN_CACHE_DIR", self.path("cache"))
            .env("SYSAND_DEFAULT_INDEX", self.server.url());
        // This is 2026-01-01. A fixed date makes every run write the same index.
        command.env("SOURCE_DATE_EPOCH", "1767225600");
        // Clearing the environment does not hide the system's real keyring.
        command.env("KERPIN_NO_KEYRING", "1");
        command.env("GIT_CONFIG_NOSYSTEM", "1").envs(self.variables.iter().cloned());
        command
    }

    /// Prepares to run `kerpin` in the project. `line` is split at spaces, and `{root}` and `{url}`
    /// are replaced.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(KERPIN, "app");
        command.args(self.words(line));
        command
    }

    pub fn words(&self, line: &str) -> Vec<String> {
        line.split(' ')
            .map(|word| {
                word.replace("{root}", self.root.to_str().unwrap())
                    .replace("{url}", &self.server.url())
            })
            .collect()
    }

    pub fn run(&self, line: &str) -> Ran {
        self.finish(&mut self.command(line))
    }

    /// Like [`Self::run`], but adds arguments that may contain spaces.
    pub fn run_with(&self, line: &str, more: &[&str]) -> Ran {
        self.finish(self.command(line).args(more))
    }

    /// Runs the first `kerpin` command that the output of an earlier command suggests.
    #[track_caller]
    pub fn follow_hint(&self, earlier: &Ran) -> Ran {
        let restore = |word: String| {
            word.replace("[ROOT]", self.root.to_str().unwrap()).replace("[URL]", &self.server.url())
        };
        let arguments = earlier.suggested_arguments().into_iter().map(restore);
        self.finish(self.program(KERPIN, "app").args(arguments))
    }

    pub fn run_with_input(&self, line: &str, input: &str) -> Ran {
        self.write("stdin", input);
        self.finish(self.command(line).stdin(fs::File::open(self.path("stdin")).unwrap()))
    }

    /// Runs `kerpin` after the shell command `setup`, such as `ulimit` or `umask`.
    #[cfg(unix)]
    pub fn run_under(&self, setup: &str, line: &str) -> Ran {
        self.finish(
            self.program("sh", "app")
                .args(["-c", &format!("trap '' XFSZ; {setup}; exec \"$@\""), "sh", KERPIN])
                .args(self.words(line)),
        )
    }

    pub fn finish(&self, command: &mut Command) -> Ran {
        self.ran(&command.output().unwrap())
    }

    pub fn ran(&self, output: &Output) -> Ran {
        let text = |bytes: &[u8]| self.stable(std::str::from_utf8(bytes).unwrap());
        Ran {
            code: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Replaces the parts of `text` that differ between runs with placeholders.
    pub fn stable(&self, text: &str) -> String {
        // The solver prints this notice after a few seconds, which can happen on any slow machine.
        let lines = text.split_inclusive('\n');
        let text: String =
            lines.filter(|line| !line.starts_with("Still resolving after")).collect();
        let text = text
            .replace(self.root.to_str().unwrap(), "[ROOT]")
            .replace(&self.server.url(), "[URL]");
        if !cfg!(windows) {
            text
        } else if serde_json::from_str::<Value>(&text).is_ok() {
            let escaped_root = self.root.to_str().unwrap().replace('\\', r"\\");
            text.replace(&escaped_root, "[ROOT]").replace(r"\\", "/")
        } else {
            text.replace('\\', "/").replace("/u00", "\\u00")
        }
    }

    pub fn git(&self, directory: &str, line: &str) -> String {
        self.try_git(directory, line).ok().stdout.trim().to_owned()
    }

    pub fn try_git(&self, directory: &str, line: &str) -> Ran {
        let mut git = self.program("git", directory);
        git.args(["-c", "user.name=Test", "-c", "user.email=test@example.org"]);
        self.finish(git.args(self.words(line)))
    }

    /// Commits everything in `directory`, and returns the commit's hash.
    pub fn commit(&self, directory: &str) -> String {
        for line in ["init -q", "add -A", "commit -q -m change"] {
            self.git(directory, line);
        }
        self.git(directory, "rev-parse HEAD")
    }
}

/// Returns a loopback URL on which no server listens.
pub fn dead_url() -> String {
    // Port 9 is reserved for the discard protocol, so no other test's server can get that port.
    "http://127.0.0.1:9".to_owned()
}

/// Returns the files of the demo, without anything that running the demo has written.
pub fn demo() -> Site {
    let mut demo = Site::read(&repository().join("testdata/demo"));
    demo.0.retain(|name, _| !name.contains(".sysand/") && !name.ends_with("sysand-lock.toml"));
    demo
}

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().to_owned()
}

/// Calls `poll` until it returns a value. The deadline only keeps a broken test from hanging.
#[track_caller]
pub fn wait_for<T>(mut poll: impl FnMut() -> Option<T>) -> T {
    for _ in 0..6000 {
        match poll() {
            Some(answer) => return answer,
            None => std::thread::sleep(std::time::Duration::from_millis(10)),
        }
    }
    panic!("timed out while waiting for a condition");
}

/// Returns the platform's configuration directory, relative to the sandbox's root.
pub fn user_config_directory() -> &'static str {
    if cfg!(windows) {
        "home"
    } else if cfg!(target_os = "macos") {
        "home/Library/Application Support"
    } else {
        "home/.config"
    }
}
