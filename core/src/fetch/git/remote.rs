//! Fetches a single commit, with as few git commands as the server allows.

use std::collections::HashMap;
use std::process::Output;
use std::sync::{Arc, Mutex, Weak};

use super::process::Runner;
use super::repository::{ObjectFormat, Repository};
use crate::fetch::spec::GitSpec;
use crate::model::{Commit, GitReference, GitUrl, ReferenceKind, did_you_mean, shell_word};
use crate::tasks::guard;
use crate::{Error, ErrorKind, Result};

const FETCHED: &str = "refs/wanted";
const CHOOSE_REFERENCE_HINT: &str = "pass `--branch` or `--tag` to `kerpin add`, or set `branch` \
                                     or `tag` for the source in `sysand.toml`";

/// Git's messages for access failures. Git uses the same exit code for every failure, so only the
/// text identifies them. Retrying after these failures would not help, and might lock an account.
const NO_ACCESS: [&str; 5] = [
    "unable to access",
    "Authentication failed",
    "could not read Username",
    "could not read Password",
    "Could not read from remote repository",
];

/// The fetches that at least one future is waiting for.
#[derive(Default)]
pub(in crate::fetch) struct SharedFetches(Mutex<HashMap<String, Weak<SharedFetch>>>);

impl SharedFetches {
    /// Returns the running fetch for `key`, or else a new fetch.
    pub(in crate::fetch) fn join(&self, key: String) -> Arc<SharedFetch> {
        let mut fetches = guard(&self.0);
        let known = fetches.entry(key).or_default();
        let fetch = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&fetch);
        fetch
    }
}

/// A fetch that several futures share. Dropping it stops git, so a blocking task must not own it.
#[derive(Default)]
pub(in crate::fetch) struct SharedFetch {
    pub(in crate::fetch) runner: Arc<Runner>,
    /// `None` until the first future that acquires the lock has fetched the commit.
    pub(in crate::fetch) outcome: Arc<tokio::sync::Mutex<Option<Result<Fetched>>>>,
}

type Fetched = (Repository, Commit);

impl Drop for SharedFetch {
    fn drop(&mut self) {
        self.runner.stop();
    }
}

/// Fetches the `pinned` commit, or else the commit that `git` currently selects, into a temporary
/// repository.
pub(in crate::fetch) fn fetch(
    git: &GitSpec,
    pinned: Option<&Commit>,
    runner: &Arc<Runner>,
) -> Result<Fetched> {
    let reference = git.selection.reference.as_ref();
    let commit = pinned.cloned().or_else(|| git.selection.commit());
    let revision = match (&commit, reference) {
        (Some(commit), _) => commit.to_string(),
        (None, Some(reference)) => format!("{}{}", reference.kind.prefix(), reference.name()),
        (None, None) => "HEAD".to_owned(),
    };
    let is_sha256 = commit.as_ref().is_some_and(Commit::is_sha256);
    let format = if is_sha256 { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 };
    let mut repository = Repository::new(&git.url, format, runner)?;
    let refspec = format!("+{revision}:{FETCHED}");
    let mut fetched = run_fetch(&repository, &["--depth=1"], &refspec)?;

    let mut refs = Refs::default();
    if !fetched.status.success() {
        let stderr = String::from_utf8_lossy(&fetched.stderr);
        if NO_ACCESS.iter().any(|message| stderr.contains(message)) {
            return Err(fetch_error(&git.url, &fetched));
        }
        refs = list_refs(&repository)?;
        if let Some(format) = refs.format.filter(|format| *format != repository.format) {
            repository = Repository::new(&git.url, format, runner)?;
            fetched = run_fetch(&repository, &["--depth=1"], &refspec)?;
        }
    }
    let mut name = FETCHED;
    if !fetched.status.success() {
        // Fall back to a full fetch. Static web servers do not support shallow fetches, old git
        // servers cannot fetch a commit by hash, and no server accepts an abbreviated hash.
        let refspec = if refs.has(&revision) {
            &refspec
        } else if revision.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            name = &revision;
            "+refs/*:refs/fetched/*"
        } else {
            return Err(refs.not_found_error(&git.url, reference));
        };
        let fetched = run_fetch(&repository, &[], refspec)?;
        if !fetched.status.success() {
            return Err(fetch_error(&git.url, &fetched));
        }
    }
    match (resolve_commit(&repository, name)?, pinned) {
        (Some(commit), _) => Ok((repository, commit)),
        (None, None) => Err(refs.not_found_error(&git.url, reference)),
        (None, Some(pinned)) => Err(refs.commit_gone_error(&git.url, reference, pinned)),
    }
}

fn run_fetch(repository: &Repository, flags: &[&str], refspec: &str) -> Result<Output> {
    let mut command = repository.git(&["fetch", "--quiet", "--no-tags"]);
    repository.output(command.args(flags).args(["--", repository.url.as_str(), refspec]))
}

fn list_refs(repository: &Repository) -> Result<Refs> {
    let output =
        repository.output(&mut repository.git(&["ls-remote", "--", repository.url.as_str()]))?;
    if !output.status.success() {
        return Err(fetch_error(&repository.url, &output));
    }
    let mut refs = Refs::default();
    for line in String::from_utf8_lossy(&output.stdout).lines() {
        if let Some((object, name)) = line.split_once('\t')
            && !name.ends_with("^{}")
        {
            refs.format =
                Some(if object.len() == 64 { ObjectFormat::Sha256 } else { ObjectFormat::Sha1 });
            refs.names.push(name.to_owned());
        }
    }
    Ok(refs)
}

fn resolve_commit(repository: &Repository, name: &str) -> Result<Option<Commit>> {
    let mut command =
        repository.git(&["rev-parse", "--verify", "--quiet", &format!("{name}^{{commit}}")]);
    Ok(String::from_utf8_lossy(&repository.output(&mut command)?.stdout).trim().parse().ok())
}

/// The refs that a server advertises.
#[derive(Default)]
struct Refs {
    names: Vec<String>,
    format: Option<ObjectFormat>,
}

impl Refs {
    fn has(&self, name: &str) -> bool {
        ["", "refs/", "refs/tags/", "refs/heads/"].iter().any(|prefix| {
            self.names.iter().any(|candidate| candidate.strip_prefix(prefix) == Some(name))
        })
    }

    fn of_kind(&self, kind: ReferenceKind) -> impl Iterator<Item = &str> {
        self.names.iter().filter_map(move |name| name.strip_prefix(kind.prefix()))
    }

    /// Returns the error for a locked `commit` that the repository no longer has.
    fn commit_gone_error(
        &self,
        url: &GitUrl,
        reference: Option<&GitReference>,
        commit: &Commit,
    ) -> Error {
        let can_update = match reference {
            Some(reference) => {
                self.has(&format!("{}{}", reference.kind.prefix(), reference.name()))
            }
            None => self.has("HEAD"),
        };
        let step = if can_update {
            "to lock the current commit, run `kerpin update` with the project's name"
        } else {
            "to use another commit, run `kerpin add` with the project's name and a new `--tag`, \
             `--branch` or `--rev`"
        };
        Error::new(ErrorKind::Gone, format!("`{url}` no longer has the commit {commit}"))
            .hint(step)
            .hint("to keep the locked commit, push it to the repository again")
    }

    /// Returns the error for a `reference` that does not resolve to a commit.
    fn not_found_error(&self, url: &GitUrl, reference: Option<&GitReference>) -> Error {
        let list = format!(
            "run `git ls-remote {}` to list the branches and tags",
            shell_word(url.as_str())
        );
        let Some(reference) = reference else {
            return Error::input(format!(
                "`{url}` has no default branch, or that branch has no commits"
            ))
            .hint(CHOOSE_REFERENCE_HINT)
            .hint(list);
        };
        let mut error = Error::input(format!("`{url}` has no {reference}"));
        let name = reference.name();
        for kind in [ReferenceKind::Tag, ReferenceKind::Branch] {
            if kind != reference.kind && self.of_kind(kind).any(|candidate| candidate == name) {
                return error.hint(format!(
                    "`{name}` is a {}; {}",
                    kind.key(),
                    how_to_select(kind, name)
                ));
            }
        }
        if let Some(branch) = name.strip_prefix("origin/")
            && self.of_kind(ReferenceKind::Branch).any(|candidate| candidate == branch)
        {
            let step = how_to_select(ReferenceKind::Branch, branch);
            return error.hint(format!("`origin/` exists only in a clone; {step}"));
        }
        if reference.kind == ReferenceKind::Rev {
            return error.hint("check that the commit has been pushed, and use its full hash");
        }
        if let Some(question) = did_you_mean(name, self.of_kind(reference.kind)) {
            error = error.hint(question);
        }
        error.hint(list)
    }
}

/// Describes how to select the branch or tag `name`, on the command line and in `sysand.toml`.
fn how_to_select(kind: ReferenceKind, name: &str) -> String {
    let (key, argument) = (kind.key(), shell_word(name));
    format!("use `--{key} {argument}`, or `{key} = {name:?}` in `sysand.toml`")
}

fn fetch_error(url: &GitUrl, output: &Output) -> Error {
    let error = Error::new(ErrorKind::Network, format!("git could not fetch `{url}`"))
        .quoting(&String::from_utf8_lossy(&output.stderr));
    // Other package managers put a ref or a subdirectory in the URL, after `#`, `?` or `@`.
    let last_part = url.as_str().rsplit('/').next().unwrap_or_default();
    if url.as_str().contains(['#', '?']) || last_part.contains('@') {
        return error
            .hint("use only the repository's URL, and add `--tag`, `--branch`, `--rev` or `--subdirectory`");
    }
    error.hint(format!(
        "check that `git ls-remote {}` works outside any repository",
        shell_word(url.as_str())
    ))
}
