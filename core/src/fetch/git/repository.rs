//! Manages a temporary repository. Kerpin runs the user's own `git`, so that the user's keys,
//! proxies and credential helpers apply.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use super::process::Runner;
use crate::error::IoContext;
use crate::model::GitUrl;
use crate::{Error, ErrorKind, Result, fs};

/// The environment variables to unset. They would point Kerpin's commands at the user's repository,
/// or change the contents that are read. Git sets most of them when it runs a hook.
const UNSET: [&str; 17] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_PREFIX",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_QUARANTINE_PATH",
    "GIT_COMMON_DIR",
    "GIT_SHALLOW_FILE",
    "GIT_GRAFT_FILE",
    "GIT_REPLACE_REF_BASE",
    "GIT_CONFIG",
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
    // This directory is empty, and keeps git-lfs from installing its hooks anywhere else.
    "core.hooksPath=hooks",
    // A commit must produce the same bytes for every user.
    "core.autocrlf=false",
    "core.eol=lf",
    "core.attributesFile=",
    "core.ignoreCase=false",
    "core.sparseCheckout=false",
    "lfs.fetchInclude=",
    "lfs.fetchExclude=",
    // No file is written under its real name, so names that are invalid on Windows are harmless.
    "core.protectNTFS=false",
];

/// The hash function of a repository. Git cannot fetch between repositories with different formats.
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
    /// Creates an empty repository for fetching from `url`.
    pub(super) fn new(url: &GitUrl, format: ObjectFormat, runner: &Arc<Runner>) -> Result<Self> {
        let scratch = tempfile::Builder::new()
            .prefix("kerpin-git-")
            .tempdir()
            .at("write in", &std::env::temp_dir())?;
        let repository = Self { scratch, runner: runner.clone(), url: url.clone(), format };
        let mut init = repository.git(&["init", "--quiet", "--template="]);
        let hash = if format == ObjectFormat::Sha256 { "sha256" } else { "sha1" };
        repository.run(init.env("GIT_DEFAULT_HASH", hash))?;
        // This file overrides the project's `.gitattributes`, so the project cannot run a filter.
        let info = repository.path(".git").join("info");
        fs::create_dir(&info)?;
        std::fs::write(info.join("attributes"), "* -filter\n").at("write in", &info)?;
        Ok(repository)
    }

    /// Returns a path in the working tree, which contains only Kerpin's temporary files.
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

    /// Writes `bytes` to a file for use as a command's standard input. A pipe would have to be
    /// written while the command's output is being read.
    pub(super) fn input(&self, bytes: &[u8]) -> Result<File> {
        let path = self.path("input");
        std::fs::write(&path, bytes).at("write", &path)?;
        File::open(&path).at("read", &path)
    }

    /// Runs `command`, and returns its standard output. Fails if the command fails.
    pub(super) fn run(&self, command: &mut Command) -> Result<Vec<u8>> {
        let output = self.output(command)?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        Err(Error::new(ErrorKind::Io, format!("git could not read the files of `{}`", self.url))
            .quoting(&String::from_utf8_lossy(&output.stderr))
            .hint("check that `git clone` works for that URL, and that the temporary directory has free space"))
    }

    pub(super) fn output(&self, command: &mut Command) -> Result<Output> {
        self.runner.output(command).map_err(|cause| {
            Error::new(ErrorKind::Io, format!("could not run `git` to fetch `{}`", self.url))
                .caused_by(cause)
                .hint("install git, and put it on `PATH`")
        })
    }
}
