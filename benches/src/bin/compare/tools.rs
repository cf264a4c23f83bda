//! Runs each tool, and checks its result.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use kerpin_testkit::external::peer;
use kerpin_testkit::graph::{Answer, Graph, PUBLISHER, locked_versions};
use tempfile::TempDir;

use crate::formats;
use crate::measure::{Sample, measured, settle, time};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tool {
    Kerpin,
    /// Kerpin, on an index with Kerpin's extra fields.
    KerpinWithExtras,
    /// Kerpin, on an index with the extra fields and a catalog.
    KerpinWithCatalog,
    Uv,
    Cargo,
    Sysand,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verb {
    Lock,
    Sync,
}

/// The state before a run. The result is the lockfile for `lock`, or the environment for `sync`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    /// The cache is empty, and the result is missing.
    Cold,
    /// The cache is full, and the result is missing.
    Warm,
    /// The result is up to date, so the tool has nothing to do.
    Done,
}

impl Tool {
    pub fn name(self) -> &'static str {
        ["Kerpin", "Kerpin, extra fields", "Kerpin, catalog", "uv", "Cargo", "sysand"]
            [self as usize]
    }

    pub fn is_kerpin(self) -> bool {
        self <= Self::KerpinWithCatalog
    }

    /// Whether this tool is measured with this command and state. sysand has no cache and cannot
    /// reuse a lockfile in `lock`, so those rows would only repeat its cold row.
    pub fn supports(self, verb: Verb, state: State) -> bool {
        match self {
            Self::Kerpin | Self::Uv => true,
            Self::KerpinWithExtras => (verb, state) == (Verb::Lock, State::Cold),
            Self::KerpinWithCatalog => verb == Verb::Lock && state != State::Done,
            Self::Cargo => verb == Verb::Lock,
            Self::Sysand => state == State::Cold || (verb, state) == (Verb::Sync, State::Done),
        }
    }
}

/// Returns the path of Kerpin's release build, which is in the same directory as this program.
pub fn kerpin() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name("kerpin")
}

/// A tool's copy of the root project.
pub struct Project<'a> {
    pub tool: Tool,
    graph: &'a Graph,
    url: String,
    directory: TempDir,
    sysand_limit: u64,
    /// The PEM file of the only certificate authority that the tool trusts.
    authority: Option<PathBuf>,
}

impl<'a> Project<'a> {
    pub fn new(tool: Tool, graph: &'a Graph, url: String, sysand_limit: u64) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let files = match tool {
            Tool::Uv => formats::python_project(graph),
            Tool::Cargo => formats::cargo_project(graph, &url),
            _ => graph.root_project().files(),
        };
        files.write(directory.path());
        Self { tool, graph, url, directory, sysand_limit, authority: None }
    }

    pub fn trusting(self, authority: Option<PathBuf>) -> Self {
        Self { authority, ..self }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    fn lockfile(&self) -> PathBuf {
        self.path(match self.tool {
            Tool::Uv => "uv.lock",
            Tool::Cargo => "Cargo.lock",
            _ => "sysand-lock.toml",
        })
    }

    fn command(&self, tool: Tool, verb: Verb, state: State) -> Command {
        let (start, subcommand) = (
            |program: &Path, limit| measured(program, self.directory.path(), limit),
            if verb == Verb::Lock { "lock" } else { "sync" },
        );
        let mut command = match tool {
            Tool::Kerpin | Tool::KerpinWithExtras | Tool::KerpinWithCatalog => {
                start(&kerpin(), None)
            }
            // Skip `timeout` when there is nothing to do, because its startup would skew the time.
            Tool::Sysand => start(
                &peer("sysand-0.2.1", "sysand"),
                (state != State::Done).then_some(self.sysand_limit),
            ),
            Tool::Uv => start(&peer("tools", "uv"), None),
            Tool::Cargo => start(Path::new(env!("CARGO")), None),
        };
        match (tool, state) {
            (Tool::Cargo, State::Done) => command.args(["update", "--workspace"]),
            (Tool::Cargo, _) => command.arg("generate-lockfile"),
            _ => command.arg(subcommand),
        };
        command
            .env("SYSAND_DEFAULT_INDEX", &self.url)
            .env("RUSTC", Path::new(env!("CARGO")).with_file_name("rustc"));
        command
            .env("UV_DEFAULT_INDEX", format!("{}/simple", self.url))
            .env("UV_PYTHON", peer("tools", "python"))
            .env("UV_PYTHON_DOWNLOADS", "never");
        if let Some(authority) = &self.authority {
            command.env("SSL_CERT_FILE", authority).env("CARGO_HTTP_CAINFO", authority);
        }
        command
    }

    /// Puts the project in `state`, runs the tool, and checks the result.
    /// `about_to_start` is called after the setup's last request, just before the measured run.
    pub fn run(&self, verb: Verb, state: State, about_to_start: impl FnOnce()) -> Sample {
        if verb == Verb::Sync && !self.lockfile().exists() {
            // sysand syncs Kerpin's lockfile, because sysand's own `lock` may time out.
            time(&mut self.command(
                if self.tool == Tool::Sysand { Tool::Kerpin } else { self.tool },
                Verb::Lock,
                State::Cold,
            ));
        }
        if state == State::Cold {
            let _ = fs::remove_dir_all(self.path("home"));
        }
        match (verb, state) {
            (_, State::Done) => {}
            (Verb::Lock, _) => drop(fs::remove_file(self.lockfile())),
            (Verb::Sync, _) => {
                drop([".sysand", ".venv"].map(|name| fs::remove_dir_all(self.path(name))))
            }
        }
        if state == State::Done {
            // Run once without measuring, because the previous run may have been stopped halfway.
            time(&mut self.command(self.tool, verb, state));
        } else {
            settle();
        }
        about_to_start();
        let sample = time(&mut self.command(self.tool, verb, state));
        if !sample.was_stopped {
            self.check(verb);
        }
        sample
    }

    pub fn answer(&self) -> Answer {
        locked_versions(&self.lockfile())
    }

    fn check(&self, verb: Verb) {
        let answer = self.answer();
        self.graph.check(&answer);
        assert!(
            !formats::is_portable(self.graph) || self.graph.is_newest(&answer),
            "{:?} did not select the newest versions",
            self.tool
        );
        if verb == Verb::Sync {
            let python = fs::read_dir(self.path(".venv/lib"))
                .into_iter()
                .flatten()
                .next()
                .map(|entry| entry.unwrap().path());
            for (name, version) in &answer {
                let installed = match &python {
                    Some(lib) => lib.join(format!(
                        "site-packages/{}-{version}.dist-info/METADATA",
                        name.replace('-', "_")
                    )),
                    None => {
                        self.path(&format!(".sysand/lib/{PUBLISHER}-{name}_{version}/model.sysml"))
                    }
                };
                assert!(
                    fs::read_to_string(&installed)
                        .is_ok_and(|text| text.contains(&version.to_string())),
                    "{} is missing or has the wrong version",
                    installed.display()
                );
            }
        }
    }
}
