//! A scratch repository, run by the user's own `git` with their keys, proxies and credential helpers.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use super::process::Runner;
use crate::error::IoContext;
use crate::model::GitUrl;
use crate::{Error, ErrorKind, Result, fs};

/// Git sets most of these when it runs a hook. They would point our commands at the user's repository,
/// or change what is read.
const UNSET: [&str; 10] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_NAMESPACE",
    "GIT_ATTR_SOURCE",
    "GIT_LFS_SKIP_SMUDGE",
    "GIT_LFS_SKIP_DOWNLOAD_ERRORS",
];

const SETTINGS: [&str; 15] = [
    "http.lowSpeedLimit=1",
    "http.lowSpeedTime=30",
    "gc.auto=0",
    "maintenance.auto=false",
    "fetch.recurseSubmodules=false",
    "core.fsmonitor=false",
    // An empty directory, and the only one that git-lfs may put its hooks into.
    "core.hooksPath=hooks",
    // One commit has to give the same bytes to every user.
    "core.autocrlf=false",
    "core.eol=lf",
    "core.attributesFile=",
    "core.ignoreCase=false",
    "core.sparseCheckout=false",
    "lfs.fetchInclude=",
    "lfs.fetchExclude=",
    // No file is written under its own name, so names that Windows refuses do no harm.
    "core.protectNTFS=false",
];

/// How a repository names its objects. Git cannot fetch from one kind into the other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ObjectFormat {
    Sha1,
    Sha256,
}

pub(in crate::fetch) struct Repository {
    scratch: TempDir,
    runner: Arc<Runner>,
    pub(super) url: GitUrl,
    pub(super) format: ObjectFormat,
}

impl Repository {
    /// An empty one, to fetch from `url` into.
    pub(super) fn new(url: &GitUrl, format: ObjectFormat, runner: &Arc<Runner>) -> Result<Self> {
        let scratch = tempfile::Builder::new()
            .prefix("kerpin-git-")
            .tempdir()
            .at("write in", &std::env::temp_dir())?;
        let repository = Self { scratch, runner: runner.clone(), url: url.clone(), format };
        let mut init = repository.git(&["init", "--quiet", "--template="]);
        let hash = if format == ObjectFormat::Sha256 { "sha256" } else { "sha1" };
        repository.run(init.env("GIT_DEFAULT_HASH", hash))?;
        // This outranks the project's own attributes, so none of them can name a filter to run.
        let info = repository.path(".git").join("info");
        fs::create_dir(&info)?;
        std::fs::write(info.join("attributes"), "* -filter\n").at("write in", &info)?;
        Ok(repository)
    }

    /// A file in its working tree, which holds only Kerpin's own temporary files.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub(super) fn git(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("git");
        for variable in UNSET {
            command.env_remove(variable);
        }
        for setting in SETTINGS {
            command.args(["-c", setting]);
        }
        command
            .args(["--git-dir=.git", "--work-tree=."])
            .args(arguments)
            .current_dir(self.scratch.path())
            .env("GIT_ALLOW_PROTOCOL", "https:http:ssh:git:file")
            .env("GIT_ATTR_NOSYSTEM", "1")
            .env("LC_ALL", "C")
            .stdin(Stdio::null());
        command
    }

    /// `bytes` as a command's standard input. A pipe would have to be fed while its output is read.
    pub(super) fn input(&self, bytes: &[u8]) -> Result<File> {
        let path = self.path("input");
        std::fs::write(&path, bytes).at("write", &path)?;
        File::open(&path).at("read", &path)
    }

    /// What `command` printed, if it succeeded.
    pub(super) fn run(&self, command: &mut Command) -> Result<Vec<u8>> {
        let output = self.output(command)?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        Err(Error::new(ErrorKind::Io, format!("git could not read the files of `{}`", self.url))
            .quoting(&String::from_utf8_lossy(&output.stderr))
            .hint("check that `git clone` of it works, and that the temporary directory has room"))
    }

    pub(super) fn output(&self, command: &mut Command) -> Result<Output> {
        self.runner.output(command).map_err(|cause| {
            Error::new(ErrorKind::Io, format!("could not run `git` to fetch `{}`", self.url))
                .caused_by(cause)
                .hint("install git, and put it on `PATH`")
        })
    }
}
