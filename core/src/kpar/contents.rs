//! Reading a project whole: its manifests, and each file checked against them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::archive::collisions;
use super::checksums::{blame_line_ends, can_be_checked, contradiction, is_converted};
use super::project_files::ProjectFiles;
use super::unsupported::{MODEL_TOML, model_toml_error, parse_meta};
use crate::digest::{Digest, Hasher};
use crate::error::IoContext;
use crate::fs::{Text, copy_hashed, create_dir};
use crate::model::{INFO_FILE, META_FILE, Manifest, ProjectDigest, ProjectMeta, RelPath};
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

    /// The two files, in the plain UTF-8 that every tool reads.
    pub fn files(&self) -> [(RelPath, &[u8]); 2] {
        [(INFO_FILE, &self.info_text), (META_FILE, &self.meta_text)]
            .map(|(name, text)| (RelPath::known(name), text.as_str().as_bytes()))
    }

    /// The model files, each with its SHA-256 checksum if it lists one.
    pub fn model_files(&self) -> Result<ModelFiles<'_>> {
        let (files, faults) = self.listed_files()?;
        faults.into_iter().next().map_or(Ok(files), Err)
    }

    /// The model files with safe names, and a fault for each of the others.
    fn listed_files(&self) -> Result<(ModelFiles<'_>, Vec<Error>)> {
        let meta = &self.manifest.meta;
        let mut names: BTreeMap<_, _> = meta.index.values().map(|name| (name, None)).collect();
        names.extend(meta.checksums().map(|(name, checksum)| {
            (name, checksum.is_sha256().then_some(checksum.value.as_str()))
        }));
        limits::ENTRIES.check(names.len() as u64, &self.meta_text.origin())?;
        let (mut files, mut faults) = (ModelFiles::new(), Vec::new());
        for (name, checksum) in names {
            match RelPath::parse(name) {
                Ok(file) => {
                    let listed = files.entry(file).or_default();
                    *listed = listed.or(checksum);
                }
                Err(fault) => faults.push(
                    fault
                        .context(format!("`{}` lists an unsafe path", self.meta_text.origin()))
                        .hint("list only files inside the project, by portable names"),
                ),
            }
        }
        Ok((files, faults))
    }
}

type ModelFiles<'a> = BTreeMap<RelPath, Option<&'a str>>;

fn read_manifest(files: &mut dyn ProjectFiles, name: &'static str) -> Result<Text> {
    let (origin, file) = (files.origin(), RelPath::known(name));
    let shown = format!("{}/{name}", origin.trim_end_matches('/'));
    let mut bytes = Vec::new();
    let reader = files.open(&file)?;
    let read = reader.map(|reader| reader.take(limits::MANIFEST.max + 1).read_to_end(&mut bytes));
    let Some(read) = read else {
        if name == INFO_FILE && files.open(&RelPath::known(MODEL_TOML))?.is_some() {
            return Err(model_toml_error(origin));
        }
        return Err(Error::input(format!("`{origin}` has no `{name}`")).hint(
            "a project has `.project.json` and `.meta.json` at its top; `kerpin init` writes both",
        ));
    };
    read.map_err(|cause| files.unreadable(&file, &cause))?;
    limits::MANIFEST.check(bytes.len() as u64, &shown)?;
    Text::decode(&bytes, shown)
}

/// A project whose files are all there and agree with their checksums.
#[derive(Debug, Clone)]
pub struct Contents {
    /// The two manifests.
    pub manifest_files: ManifestFiles,
    /// Their digest, with every file's checksum filled in.
    pub project_digest: ProjectDigest,
    /// Covers the model files that `project_digest` does not, if there are any.
    pub files_digest: Option<Digest>,
    /// The digest of every file that is installed, the manifests and documents too.
    pub files: BTreeMap<RelPath, Digest>,
}

impl Contents {
    /// Reads and checks the project.
    pub fn verify(files: &mut dyn ProjectFiles) -> Result<Self> {
        Self::whole(files, None)
    }

    /// Checks the project while copying it into `folder`, which the caller discards on failure.
    pub fn unpack(files: &mut dyn ProjectFiles, directory: &Path) -> Result<Self> {
        Self::whole(files, Some(directory))
    }

    fn whole(files: &mut dyn ProjectFiles, directory: Option<&Path>) -> Result<Self> {
        let manifest_files = ManifestFiles::read(files)?;
        Self::scan(manifest_files, files, directory)?.map_err(|faults| {
            let mut hints: Vec<_> = faults.iter().flat_map(|fault| fault.hints().first()).collect();
            hints.dedup();
            let origin = files.origin();
            let message = format!("the files of `{origin}` do not agree with its `{META_FILE}`");
            let error = Error::integrity(message).listing(faults.iter().map(Error::one_line));
            hints.into_iter().take(2).fold(error, Error::hint)
        })
    }

    /// Reads every file, and gives either the project or all that is wrong with its files.
    pub(super) fn scan(
        manifest_files: ManifestFiles,
        files: &mut dyn ProjectFiles,
        directory: Option<&Path>,
    ) -> Result<Result<Self, Vec<Error>>> {
        let (mut wanted, mut faults) = manifest_files.listed_files()?;
        let models: Vec<_> = wanted.keys().cloned().collect();
        for document in files.documents()? {
            wanted.entry(document).or_default();
        }
        let manifests = manifest_files.files();
        faults.extend(collisions(wanted.keys().chain(manifests.iter().map(|(name, _)| name))));
        if !faults.is_empty() && directory.is_some() {
            return Ok(Err(faults));
        }

        let mut digests = BTreeMap::new();
        for (file, listed) in &wanted {
            let Some(digest) = copy(files, file, directory)? else {
                faults
                    .push(Error::input(format!("`{file}` is listed, but missing")).hint(
                        "restore the file, or drop it with `kerpin exclude` in that project",
                    ));
                continue;
            };
            if let Some(listed) = listed.filter(|listed| Digest::from_hex(listed) != Some(digest)) {
                faults.push(wrong_checksum(files, file, listed, digest));
            }
            digests.insert(file.clone(), digest);
        }
        faults.extend(wrong_other_checksums(&manifest_files.manifest.meta, files)?);
        for (name, bytes) in manifests {
            if let Some(path) = directory.map(|directory| name.under(directory)) {
                std::fs::write(&path, bytes).at("write", &path)?;
            }
            digests.insert(name, Digest::of(bytes));
        }

        let digest_of = |name: &str| digests.get(&RelPath::parse(name).ok()?).copied();
        let project_digest = match manifest_files.manifest.project_digest(digest_of) {
            Some(digest) if faults.is_empty() => digest,
            _ => return Ok(Err(faults)),
        };
        let files_digest = uncovered_digest(&manifest_files.manifest, &models, &digests);
        Ok(Ok(Self { manifest_files, project_digest, files_digest, files: digests }))
    }

    /// Both manifests, parsed.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest_files.manifest
    }

    /// Fails with `DigestMismatch` unless the project has the `promised` digest, in either form.
    pub fn check_digest(&self, promised: Digest, origin: &dyn std::fmt::Display) -> Result<()> {
        if self.project_digest.matches(promised) {
            return Ok(());
        }
        Err(Error::mismatch("`project_digest`", origin, promised, self.project_digest.current))
    }

    /// The same for the files that `project_digest` does not cover.
    pub(crate) fn check_files_digest(
        &self,
        promised: Digest,
        origin: &dyn std::fmt::Display,
    ) -> Result<()> {
        match self.files_digest.filter(|actual| *actual != promised) {
            Some(actual) => Err(Error::mismatch("`files_digest`", origin, promised, actual)),
            None => Ok(()),
        }
    }
}

/// Hashes one file, writing it under `folder` on the way.
fn copy(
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

fn wrong_checksum(
    files: &mut dyn ProjectFiles,
    file: &RelPath,
    listed: &str,
    actual: Digest,
) -> Error {
    let error = Error::input(format!(
        "`{file}` has the SHA-256 {}, but its checksum says {listed}",
        actual.hex()
    ));
    if Digest::from_hex(listed).is_some_and(|listed| is_converted(files, file, listed)) {
        return blame_line_ends(error);
    }
    error.hint(RECOMPUTE)
}

const RECOMPUTE: &str =
    "if the change is meant, run `kerpin include --compute-checksum` on the file in that project";

/// Reads a file again if its checksum is not SHA-256, which is rare.
fn wrong_other_checksums(meta: &ProjectMeta, files: &mut dyn ProjectFiles) -> Result<Vec<Error>> {
    let mut faults = Vec::new();
    for (name, listed) in meta.checksums().filter(|(_, it)| !it.is_sha256() && can_be_checked(it)) {
        let Ok(file) = RelPath::parse(name) else { continue };
        let checked = files.open(&file)?.map(|reader| contradiction(listed, reader)).transpose();
        if let Some(actual) = checked.map_err(|cause| files.unreadable(&file, &cause))?.flatten() {
            let has = format!("`{file}` has the {} {actual}", listed.algorithm);
            faults.push(
                Error::input(format!("{has}, but its checksum says {}", listed.value))
                    .hint(RECOMPUTE),
            );
        }
    }
    Ok(faults)
}
