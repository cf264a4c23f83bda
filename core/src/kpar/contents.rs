//! Reads all files of a project, and checks each file against the manifests.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::archive::collisions;
use super::checksums::{
    can_be_checked, checksum_mismatch, differs_only_in_line_endings, explain_line_endings,
};
use super::project_files::ProjectFiles;
use super::unsupported::{MODEL_TOML, model_toml_error, parse_meta};
use crate::digest::{Digest, Hasher};
use crate::error::IoContext;
use crate::fs::{Text, copy_hashed, create_dir};
use crate::model::{
    INFO_FILE, META_FILE, Manifest, ProjectDigest, ProjectMeta, RelPath, as_argument, shell_word,
};
use crate::{Error, Result, limits};

/// A project's manifests, with the text that they were parsed from.
#[derive(Debug, Clone)]
pub struct ManifestFiles {
    /// Both files, parsed.
    pub manifest: Manifest,
    /// The text of `.project.json`.
    pub info_text: Text,
    /// The text of `.meta.json`.
    pub meta_text: Text,
}

impl ManifestFiles {
    /// Parses the two texts.
    pub fn parse(info_text: Text, meta_text: Text) -> Result<Self> {
        let manifest = Manifest::new(info_text.json()?, parse_meta(&meta_text)?);
        Ok(Self { manifest, info_text, meta_text })
    }

    /// Reads and parses the manifests among `files`.
    pub fn read(files: &mut dyn ProjectFiles) -> Result<Self> {
        Self::parse(read_manifest(files, INFO_FILE)?, read_manifest(files, META_FILE)?)
    }

    /// Returns both manifests as plain UTF-8, which every tool can read.
    pub fn files(&self) -> [(RelPath, &[u8]); 2] {
        [(INFO_FILE, &self.info_text), (META_FILE, &self.meta_text)]
            .map(|(name, text)| (RelPath::known(name), text.as_str().as_bytes()))
    }

    /// Returns the model files, each with its SHA-256 checksum if `.meta.json` lists one.
    pub fn model_files(&self) -> Result<ModelFiles<'_>> {
        let (files, problems) = self.listed_files()?;
        problems.into_iter().next().map_or(Ok(files), Err)
    }

    /// Returns the model files that have safe paths, and an error for each unsafe path.
    fn listed_files(&self) -> Result<(ModelFiles<'_>, Vec<Error>)> {
        let meta = &self.manifest.meta;
        let mut names: BTreeMap<_, _> = meta.index.values().map(|name| (name, None)).collect();
        names.extend(meta.checksums().map(|(name, checksum)| {
            (name, checksum.is_sha256().then_some(checksum.value.as_str()))
        }));
        limits::ENTRIES.check(names.len() as u64, &self.meta_text.origin())?;
        let (mut files, mut problems) = (ModelFiles::new(), Vec::new());
        for (name, checksum) in names {
            match RelPath::parse(name) {
                Ok(file) => {
                    let listed = files.entry(file).or_default();
                    *listed = listed.or(checksum);
                }
                Err(problem) => problems.push(
                    problem
                        .context(format!("`{}` lists an unsafe path", self.meta_text.origin()))
                        .hint(UNSAFE_PATH_HINT),
                ),
            }
        }
        Ok((files, problems))
    }
}

pub(crate) const UNSAFE_PATH_HINT: &str = "edit `.meta.json` so that every path is inside the \
                                           project and valid on every operating system";

type ModelFiles<'a> = BTreeMap<RelPath, Option<&'a str>>;

pub(super) fn read_manifest(files: &mut dyn ProjectFiles, name: &'static str) -> Result<Text> {
    let (origin, file) = (files.origin(), RelPath::known(name));
    let shown = format!("{}/{name}", origin.trim_end_matches('/'));
    let mut bytes = Vec::new();
    let reader = files.open(&file)?;
    let read = reader.map(|reader| reader.take(limits::MANIFEST.max + 1).read_to_end(&mut bytes));
    let Some(read) = read else {
        if name == INFO_FILE && files.open(&RelPath::known(MODEL_TOML))?.is_some() {
            return Err(model_toml_error(origin));
        }
        let hint = if name == META_FILE {
            "if the project is yours, run `kerpin check --fix` in its directory to create the file"
        } else {
            "check the location, or create a project there with `kerpin init --publisher NAME`"
        };
        return Err(Error::input(format!("`{origin}` has no `{name}`")).hint(hint));
    };
    read.map_err(|cause| files.unreadable(&file, &cause))?;
    limits::MANIFEST.check(bytes.len() as u64, &shown)?;
    Text::decode(&bytes, shown)
}

/// A project whose files all exist and match their checksums.
#[derive(Debug, Clone)]
pub struct Contents {
    /// The two manifests.
    pub manifest_files: ManifestFiles,
    /// The digest of the manifests, with every file's checksum filled in.
    pub project_digest: ProjectDigest,
    /// The digest of the model files that `project_digest` does not cover, if there are any.
    pub files_digest: Option<Digest>,
    /// The digest of every file that is installed, including the manifests and documents.
    pub files: BTreeMap<RelPath, Digest>,
}

impl Contents {
    /// Reads and checks the project.
    pub fn verify(files: &mut dyn ProjectFiles) -> Result<Self> {
        Self::read_all(files, None)
    }

    /// Checks the project while copying it into `directory`. On failure, the caller must delete
    /// `directory`.
    pub fn unpack(files: &mut dyn ProjectFiles, directory: &Path) -> Result<Self> {
        Self::read_all(files, Some(directory))
    }

    fn read_all(files: &mut dyn ProjectFiles, directory: Option<&Path>) -> Result<Self> {
        let manifest_files = ManifestFiles::read(files)?;
        Self::scan(manifest_files, files, directory)?.map_err(|problems| {
            let mut hints: Vec<_> =
                problems.iter().flat_map(|problem| problem.hints().first()).collect();
            hints.dedup();
            let origin = files.origin();
            let message = format!("the files of `{origin}` do not match its `{META_FILE}`");
            let error = Error::integrity(message).listing(problems.iter().map(Error::one_line));
            hints.into_iter().take(2).fold(error, Error::hint)
        })
    }

    /// Reads every file. Returns either the project or all problems with its files.
    pub(super) fn scan(
        manifest_files: ManifestFiles,
        files: &mut dyn ProjectFiles,
        directory: Option<&Path>,
    ) -> Result<Result<Self, Vec<Error>>> {
        let (mut wanted, mut problems) = manifest_files.listed_files()?;
        let models: Vec<_> = wanted.keys().cloned().collect();
        for document in files.documents()? {
            wanted.entry(document).or_default();
        }
        let manifests = manifest_files.files();
        problems.extend(collisions(wanted.keys().chain(manifests.iter().map(|(name, _)| name))));
        if !problems.is_empty() && directory.is_some() {
            return Ok(Err(problems));
        }

        let mut digests = BTreeMap::new();
        for (file, listed) in &wanted {
            let Some(digest) = hash_and_copy(files, file, directory)? else {
                let argument = shell_word(&as_argument(file.as_str()));
                problems.push(Error::input(format!("`{file}` is listed, but missing")).hint(
                    format!(
                        "restore the file, or run `kerpin exclude {argument}` in that project's \
                     directory"
                    ),
                ));
                continue;
            };
            if let Some(listed) = listed.filter(|listed| Digest::from_hex(listed) != Some(digest)) {
                problems.push(checksum_error(files, file, listed, digest));
            }
            digests.insert(file.clone(), digest);
        }
        problems.extend(other_checksum_errors(&manifest_files.manifest.meta, files)?);
        for (name, bytes) in manifests {
            if let Some(path) = directory.map(|directory| name.under(directory)) {
                std::fs::write(&path, bytes).at("write", &path)?;
            }
            digests.insert(name, Digest::of(bytes));
        }

        let digest_of = |name: &str| digests.get(&RelPath::parse(name).ok()?).copied();
        let project_digest = match manifest_files.manifest.project_digest(digest_of) {
            Some(digest) if problems.is_empty() => digest,
            _ => return Ok(Err(problems)),
        };
        let files_digest = uncovered_digest(&manifest_files.manifest, &models, &digests);
        Ok(Ok(Self { manifest_files, project_digest, files_digest, files: digests }))
    }

    /// Returns both manifests, parsed.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest_files.manifest
    }

    /// Fails with `DigestMismatch` unless `expected` is the project's digest, in its current or
    /// its earlier form.
    pub fn check_digest(&self, expected: Digest, origin: &dyn std::fmt::Display) -> Result<()> {
        if self.project_digest.matches(expected) {
            return Ok(());
        }
        Err(Error::mismatch("`project_digest`", origin, expected, self.project_digest.current))
    }

    /// Like [`Self::check_digest`], for the files that `project_digest` does not cover.
    pub(crate) fn check_files_digest(
        &self,
        expected: Digest,
        origin: &dyn std::fmt::Display,
    ) -> Result<()> {
        match self.files_digest.filter(|actual| *actual != expected) {
            Some(actual) => Err(Error::mismatch("`files_digest`", origin, expected, actual)),
            None => Ok(()),
        }
    }
}

/// Hashes one file, and also copies it into `directory` if that is given.
fn hash_and_copy(
    files: &mut dyn ProjectFiles,
    file: &RelPath,
    directory: Option<&Path>,
) -> Result<Option<Digest>> {
    let origin = files.origin();
    let Some(reader) = files.open(file)? else {
        return Ok(None);
    };
    let reader = reader.take(limits::UNPACKED.max + 1);
    let target = file.under(directory.unwrap_or(Path::new("")));
    let copied = if directory.is_some() {
        if let Some(parent) = target.parent().filter(|parent| Some(*parent) != directory) {
            create_dir(parent)?;
        }
        copy_hashed(reader, File::create_new(&target).at("write", &target)?)
    } else {
        copy_hashed(reader, io::sink())
    };
    let copied = copied.map_err(|cause| files.copy_failed(file, &target, &cause))?;
    limits::UNPACKED.check(copied.size, &origin)?;
    Ok(Some(copied.digest))
}

fn uncovered_digest(
    manifest: &Manifest,
    models: &[RelPath],
    digests: &BTreeMap<RelPath, Digest>,
) -> Option<Digest> {
    let covered: std::collections::HashSet<_> =
        manifest.meta.checksums().filter_map(|(name, _)| RelPath::parse(name).ok()).collect();
    let mut hasher = Hasher::default();
    for file in models.iter().filter(|file| !covered.contains(file)) {
        hasher.update(format!("{}  {file}\n", digests.get(file)?.hex()).as_bytes());
    }
    (hasher.size() > 0).then(|| hasher.finish())
}

fn checksum_error(
    files: &mut dyn ProjectFiles,
    file: &RelPath,
    listed: &str,
    actual: Digest,
) -> Error {
    let error = Error::input(format!(
        "`{file}` has the SHA-256 {}, but `{META_FILE}` lists {listed}",
        actual.hex()
    ));
    if Digest::from_hex(listed)
        .is_some_and(|listed| differs_only_in_line_endings(files, file, listed))
    {
        return explain_line_endings(error);
    }
    error.hint(recompute_hint(file))
}

fn recompute_hint(file: &RelPath) -> String {
    format!(
        "if the change is intended, run `kerpin include --compute-checksum {}` in that project's \
         directory",
        shell_word(&as_argument(file.as_str()))
    )
}

/// Checks the checksums that are not SHA-256. These are rare, so each file is simply read again.
fn other_checksum_errors(meta: &ProjectMeta, files: &mut dyn ProjectFiles) -> Result<Vec<Error>> {
    let mut problems = Vec::new();
    for (name, listed) in
        meta.checksums().filter(|(_, checksum)| !checksum.is_sha256() && can_be_checked(checksum))
    {
        let Ok(file) = RelPath::parse(name) else { continue };
        let checked =
            files.open(&file)?.map(|reader| checksum_mismatch(listed, reader)).transpose();
        if let Some(actual) = checked.map_err(|cause| files.unreadable(&file, &cause))?.flatten() {
            let subject = format!("`{file}` has the {} {actual}", listed.algorithm);
            problems.push(
                Error::input(format!("{subject}, but `{META_FILE}` lists {}", listed.value))
                    .hint(recompute_hint(&file)),
            );
        }
    }
    Ok(problems)
}
