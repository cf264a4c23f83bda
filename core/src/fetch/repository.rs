//! Reading a project from a repository, with the user's own `git`, keys and credential helpers.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use crate::error::IoContext;
use crate::kpar::{InMemory, ManifestFiles};
use crate::model::{Commit, GitUrl, INFO_FILE, META_FILE, RelPath, shell_word};
use crate::{Error, ErrorKind, Result, limits};

/// Set by git when it runs a hook; they would point our commands at the user's repository.
const REPOSITORY_VARIABLES: [&str; 5] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"];

struct Repository<'a> {
    folder: &'a Path,
    url: &'a GitUrl,
}

/// Fetches `commit`, or else the default branch. Files are read as stored, with no checkout, so
/// no line end is converted and no filter or hook runs.
pub(super) fn read(url: &GitUrl, commit: Option<&Commit>) -> Result<(Commit, InMemory)> {
    let scratch = tempfile::Builder::new()
        .prefix("kerpin-git-")
        .tempdir()
        .at("write in", &std::env::temp_dir())?;
    let repository = Repository { folder: scratch.path(), url };
    repository.run(&["init", "--quiet", "--bare", "--template="])?;
    let commit = repository.fetch(commit)?;
    let blobs = repository.blobs(&commit)?;

    let mut project = InMemory { origin: url.to_string(), files: BTreeMap::new() };
    let mut total = 0_u64;
    let mut load = |project: &mut InMemory, wanted: Vec<RelPath>| -> Result<()> {
        for (file, (object, size)) in wanted.iter().filter_map(|file| blobs.get_key_value(file)) {
            total = total.saturating_add(*size);
            limits::IN_MEMORY.check(total, url)?;
            project.files.insert(file.clone(), repository.run(&["cat-file", "blob", object])?);
        }
        Ok(())
    };
    load(&mut project, vec![RelPath::known(INFO_FILE), RelPath::known(META_FILE)])?;
    let models = ManifestFiles::read(&mut project)?.model_files()?.into_keys().collect::<Vec<_>>();
    let documents = blobs.keys().filter(|file| file.is_document()).cloned();
    load(&mut project, models.into_iter().chain(documents).collect())?;
    Ok((commit, project))
}

impl Repository<'_> {
    fn fetch(&self, commit: Option<&Commit>) -> Result<Commit> {
        let url = self.url.as_str();
        let wanted = commit.map_or_else(|| "HEAD".to_owned(), Commit::to_string);
        let shallow =
            self.output(&["fetch", "--quiet", "--no-tags", "--depth=1", "--", url, &wanted])?;
        if !shallow.status.success() {
            // Plain web servers cannot serve a shallow fetch, nor old git servers a commit by name.
            // Git has no exit code for the first, and says it only in words.
            let lacks_shallow = String::from_utf8_lossy(&shallow.stderr).contains("shallow");
            match commit {
                Some(_) => self.run(&["fetch", "--quiet", "--", url, "+refs/*:refs/fetched/*"])?,
                None if lacks_shallow => {
                    self.run(&["fetch", "--quiet", "--no-tags", "--", url, "HEAD"])?
                }
                None => return Err(self.failure(&shallow)),
            };
        }
        let name = if commit.is_some() { &wanted } else { "FETCH_HEAD" };
        let found = self
            .run(&["rev-parse", "--verify", "--quiet", &format!("{name}^{{commit}}")])
            .map_err(|_| {
                Error::new(ErrorKind::Gone, format!("`{url}` no longer has the commit {wanted}"))
                    .hint("restore the commit, or move on with `kerpin update`")
            })?;
        String::from_utf8_lossy(&found).trim().parse()
    }

    /// The object name and size of each regular file; links and submodules are left out.
    fn blobs(&self, commit: &Commit) -> Result<BTreeMap<RelPath, (String, u64)>> {
        let listing = self.run(&["ls-tree", "-r", "-l", "-z", &commit.to_string()])?;
        let blob = |line: &str| {
            let (fields, path) = line.split_once('\t')?;
            let ["100644" | "100755", "blob", object, size] =
                fields.split_whitespace().collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some((RelPath::parse(path).ok()?, (object.to_owned(), size.parse().ok()?)))
        };
        Ok(String::from_utf8_lossy(&listing).split('\0').filter_map(blob).collect())
    }

    fn run(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        let output = self.output(arguments)?;
        if output.status.success() { Ok(output.stdout) } else { Err(self.failure(&output)) }
    }

    fn output(&self, arguments: &[&str]) -> Result<Output> {
        let mut command = Command::new("git");
        for variable in REPOSITORY_VARIABLES {
            command.env_remove(variable);
        }
        let settings =
            ["http.lowSpeedLimit=1", "http.lowSpeedTime=30", "gc.auto=0", "maintenance.auto=false"];
        command
            .args(settings.iter().flat_map(|setting| ["-c", setting]))
            .arg("--git-dir=.")
            .args(arguments);
        command
            .current_dir(self.folder)
            .env("GIT_ALLOW_PROTOCOL", "https:http:ssh:git:file")
            .env("LC_ALL", "C")
            .stdin(Stdio::null());
        command.output().map_err(|cause| {
            Error::new(ErrorKind::Io, format!("could not run `git` to fetch `{}`", self.url))
                .caused_by(cause)
                .hint("install git, and put it on `PATH`")
        })
    }

    fn failure(&self, output: &Output) -> Error {
        Error::new(ErrorKind::Network, format!("git could not fetch `{}`", self.url))
            .quoting(&String::from_utf8_lossy(&output.stderr))
            .hint(format!("check that `git ls-remote {}` works", shell_word(self.url.as_str())))
    }
}
