//! Turns a project into an archive. The archive has updated names and checksums, and normalized
//! fields.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek};
use std::path::Path;

use serde_json::{Value, json};

use super::draft::Draft;
use super::listing::{Listing, normalize_listed_path, record_files};
use crate::error::IoContext;
use crate::fs::{self, AtomicFile, pretty_json};
use crate::kpar::{
    self, Compression, Contents, Directory, LIST_FIELDS, Problem, ProjectFiles, Severity,
    Validation,
};
use crate::model::{
    ArchivePin, Checksum, INFO_FILE, META_FILE, ProjectInfo, RelPath, is_iri, shell_word,
};
use crate::workspace::Workspace;
use crate::{Error, Result};

/// The files that `build` would pack.
pub(crate) struct PendingRelease {
    directory: Directory,
    info: String,
    meta: String,
}

impl PendingRelease {
    /// Prepares the release of `draft`. Unsafe and missing paths stay in `.meta.json`, so that
    /// validation reports them together with any other problems.
    pub(crate) fn of(draft: &Draft, workspace: &Workspace, keep_index: bool) -> Result<Self> {
        let mut listings = BTreeMap::new();
        for (file, listed) in &draft.files {
            let model = if keep_index { None } else { listed.model() };
            let names = model.map(|model| model.top_level_names());
            listings.insert(
                file.clone(),
                Listing { checksum: json!(Checksum::sha256(listed.digest)), names },
            );
        }
        let mut meta = draft.meta_file.clone();
        if !listings.is_empty() {
            record_files(&mut meta, &listings);
        }
        meta.edit_map("index", |index| {
            for file in index.values_mut() {
                if let Some(path) = file.as_str().filter(|path| path.contains('\\')) {
                    *file = normalize_listed_path(path).into();
                }
            }
        });
        match (workspace.metamodel.as_deref(), &draft.meta.metamodel) {
            (Some(shared), Some(own)) if shared != own => {
                let subject = format!("`{}` has the metamodel `{own}`", draft.directory.display());
                let directory = shell_word(&draft.directory.display().to_string());
                return Err(Error::input(format!("{subject}, but its workspace has `{shared}`"))
                    .hint(format!(
                        "run `kerpin -C {directory} info metamodel --clear` to use the \
                         workspace's metamodel"
                    )));
            }
            (Some(shared), None) => drop(meta.fields.insert("metamodel".to_owned(), shared.into())),
            _ => {}
        }

        let mut info = draft.info_file.fields.clone();
        info.retain(|key, value| !(value.is_null() && LIST_FIELDS.contains(&key.as_str())));
        match draft.info.website.as_deref() {
            Some(website) if website.trim().is_empty() => drop(info.shift_remove("website")),
            Some(website) => info.extend(
                normalize_website(website).map(|url| ("website".to_owned(), Value::from(url))),
            ),
            None => {}
        }
        let directory = Directory::with_documents(&draft.directory)
            .with_licences_of(workspace.licence_owner(&draft.directory));
        // Reformat the manifests, so that an editor's formatting and git's line endings cannot
        // change the archive.
        Ok(Self { directory, info: pretty_json(&info)?, meta: pretty_json(&meta.fields)? })
    }
}

/// Returns `text` as a URL, if possible. Adds `https://` to text such as `www.example.org`.
pub(crate) fn normalize_website(text: &str) -> Option<String> {
    let text = text.trim();
    let url = if text.contains(':') { text.to_owned() } else { format!("https://{text}") };
    (!text.is_empty() && is_iri(&url)).then_some(url)
}

impl ProjectFiles for PendingRelease {
    fn origin(&self) -> String {
        self.directory.origin()
    }

    fn open(&mut self, file: &RelPath) -> Result<Option<Box<dyn Read + '_>>> {
        match file.as_str() {
            INFO_FILE => Ok(Some(Box::new(self.info.as_bytes()))),
            META_FILE => Ok(Some(Box::new(self.meta.as_bytes()))),
            _ => self.directory.open(file),
        }
    }

    fn documents(&self) -> Result<Vec<RelPath>> {
        self.directory.documents()
    }
}

/// Whether `archive` contains the current files of `draft`. The archive may have been built with any
/// options, including `--version`.
pub(crate) fn is_built_from(archive: &Contents, draft: &Draft, workspace: &Workspace) -> bool {
    let current =
        PendingRelease::of(draft, workspace, false).and_then(|mut it| Contents::verify(&mut it));
    let Ok(current) = current else { return false };
    let (built, mut expected) = (archive.manifest(), current.manifest().clone());
    let iris = |info: &ProjectInfo| info.usage.iter().map(|it| it.iri().ok()).collect::<Vec<_>>();
    // `--version` also changes the constraints on other members.
    if built.info.version != expected.info.version && iris(&built.info) == iris(&expected.info) {
        expected.info.version.clone_from(&built.info.version);
        expected.info.usage.clone_from(&built.info.usage);
    }
    // `--keep-index` keeps the names in `.meta.json`.
    if built.meta.index == draft.meta.index {
        expected.meta.index.clone_from(&built.meta.index);
    }
    // The files are compared directly, so their checksums may have any form.
    expected.meta.checksum.clone_from(&built.meta.checksum);
    let is_not_manifest =
        |(file, _): &(&RelPath, _)| ![INFO_FILE, META_FILE].contains(&file.as_str());
    (&built.info, &built.meta) == (&expected.info, &expected.meta)
        && archive
            .files
            .iter()
            .filter(is_not_manifest)
            .eq(current.files.iter().filter(is_not_manifest))
}

/// A release whose files all exist, so that it can be packed.
pub(crate) struct VerifiedRelease {
    files: PendingRelease,
    contents: Contents,
}

impl VerifiedRelease {
    /// Verifies the release of `draft`. `warn` receives each problem that does not prevent packing.
    pub(crate) fn of(
        draft: &Draft,
        workspace: &Workspace,
        keep_index: bool,
        warn: impl Fn(&Problem),
    ) -> Result<Self> {
        if !keep_index {
            let errors = draft.syntax_errors().map(|(_, error)| error.clone()).collect();
            Error::combine_file_errors("nothing was built", errors)?;
        }
        let mut files = PendingRelease::of(draft, workspace, keep_index)?;
        let Validation { problems, contents, .. } = Validation::of_files(&mut files);
        let mut broken = Vec::new();
        for problem in problems {
            if problem.severity == Severity::Broken { broken.push(problem) } else { warn(&problem) }
        }
        match contents {
            Some(contents) if broken.is_empty() => Ok(Self { files, contents }),
            _ => Err(Error::input(format!("`{}` cannot be built", files.origin())).listing(broken)),
        }
    }

    pub(crate) fn info(&self) -> &ProjectInfo {
        &self.contents.manifest().info
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &RelPath> {
        self.contents.files.keys()
    }

    /// Writes the archive. It appears at `path` only after the caller commits the returned file.
    pub(crate) fn pack(
        mut self,
        path: &Path,
        compression: Compression,
    ) -> Result<(AtomicFile, ArchivePin)> {
        path.parent().map(fs::create_dir).transpose()?;
        let mut file = AtomicFile::create(path)?;
        kpar::pack(&self.contents, &mut self.files, compression, file.file(), path)?;
        file.file().rewind().at("read", path)?;
        let pin =
            fs::copy_hashed(file.file(), io::sink()).map_err(|cause| cause.between(path, path))?;
        Ok((file, pin))
    }
}
