//! Reads the model files of one project into memory, from a directory or an archive.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::authoring::{decode_model, model_files_with_nested_projects, normalize_listed_path};
use crate::download::Fetcher;
use crate::error::IoContext;
use crate::kpar::{Directory, ManifestFiles, ProjectFiles};
use crate::limits::Limit;
use crate::lockfile::LockedProject;
use crate::model::{Manifest, Source};
use crate::symbols::{Language, Outline, count_tokens, write_table};
use crate::{Error, Result, limits, tasks};

/// The files of a project, before they are parsed.
#[derive(Default)]
pub(crate) struct ProjectText {
    /// The URL or path that errors show for the project.
    origin: String,
    /// The manifests. A plain directory of model files has none.
    pub(crate) manifest: Option<Manifest>,
    /// The model files, and any documents, by their paths in the project.
    pub(crate) files: BTreeMap<String, Vec<u8>>,
    size: u64,
}

/// The outlines of a project's model files.
#[derive(Default)]
pub(crate) struct ProjectOutline {
    pub(crate) files: Vec<(String, Outline)>,
    /// The top-level names in `files`.
    declared_names: HashSet<String>,
    /// The top-level names that `.meta.json` lists for files that have no outline.
    pub(crate) unread_names: Vec<String>,
    /// Why each model file without an outline could not be parsed.
    pub(crate) errors: Vec<Error>,
}

impl ProjectText {
    /// Reads the files that `.meta.json` lists, and the documents. A missing file is skipped.
    pub(crate) fn read(source: &mut dyn ProjectFiles) -> Result<Self> {
        Self::read_within(source, limits::MODEL_TEXT)
    }

    /// Like [`Self::read`], with another `limit` on the size of all files.
    pub(crate) fn read_within(source: &mut dyn ProjectFiles, limit: Limit) -> Result<Self> {
        let manifests = ManifestFiles::read(source)?;
        let mut text = Self { origin: source.origin(), ..Self::default() };
        for file in manifests.model_files()?.into_keys().chain(source.documents()?) {
            let read = source.open(&file)?.map(|reader| text.add(file.as_str(), reader, limit));
            read.transpose().map_err(|cause| source.unreadable(&file, &cause))?;
            limit.check(text.size, &text.origin)?;
        }
        Ok(Self { manifest: Some(manifests.manifest), ..text })
    }

    /// Downloads and verifies a locked project, unless the project is used in place.
    pub(crate) async fn of_locked(fetcher: &Fetcher, project: &LockedProject) -> Result<Self> {
        if let Some(Source::Editable(directory)) = project.sources.first() {
            return Self::read(&mut Directory::with_documents(directory));
        }
        let archive = fetcher.fetch(project).await?;
        tasks::blocking(move || Self::read(&mut archive.open()?)).await
    }

    /// Reads `files` from `directory`, without any manifest.
    pub(crate) fn of_files(directory: &Path, files: &[String]) -> Result<Self> {
        let mut text = Self { origin: directory.display().to_string(), ..Self::default() };
        limits::ENTRIES.check(files.len() as u64, &text.origin)?;
        for file in files {
            let path = directory.join(file);
            File::open(&path)
                .and_then(|reader| text.add(file, reader, limits::MODEL_TEXT))
                .at("read", &path)?;
            limits::MODEL_TEXT.check(text.size, &text.origin)?;
        }
        Ok(text)
    }

    fn add(&mut self, path: &str, reader: impl Read, limit: Limit) -> std::io::Result<()> {
        let mut bytes = Vec::new();
        reader.take(limit.max + 1 - self.size).read_to_end(&mut bytes)?;
        self.size += bytes.len() as u64;
        self.files.insert(path.to_owned(), bytes);
        Ok(())
    }

    /// Parses the model files. A file that cannot be parsed does not make this fail.
    pub(crate) fn outline(&self) -> Result<ProjectOutline> {
        let (mut project, mut tokens) = (ProjectOutline::default(), 0);
        for (path, bytes) in &self.files {
            let Some(language) = Language::of(path) else { continue };
            let text = decode_model(bytes, &format_args!("{}/{path}", self.origin));
            // A token has at least one byte, so a small project cannot be over the limit.
            if self.size > limits::MODEL_TOKENS.max {
                tokens += text.as_ref().map_or(0, |text| count_tokens(text.as_str()));
                limits::MODEL_TOKENS.check(tokens as u64, &self.origin)?;
            }
            match text.and_then(|text| Outline::parse_leniently(&text, language)) {
                Ok(outline) => project.files.push((path.clone(), outline)),
                Err(error) => project.errors.push(error),
            }
        }
        project.declared_names = project.outlines().flat_map(Outline::top_level_names).collect();
        let parsed: HashSet<_> = project.files.iter().map(|(path, _)| path.as_str()).collect();
        for (name, path) in self.manifest.iter().flat_map(|manifest| &manifest.meta.index) {
            let path = normalize_listed_path(path);
            if self.files.contains_key(&path) && !parsed.contains(path.as_str()) {
                project.unread_names.push(name.clone());
            }
        }
        Ok(project)
    }
}

/// Returns the table of names that is built into Kerpin, from the standard libraries' model files.
pub fn standard_library_table(directory: &Path) -> Result<String> {
    let text = ProjectText::of_files(directory, &model_files_with_nested_projects(directory))?;
    let mut files = text.outline()?.files;
    files.sort_by_key(|(path, _)| path.rsplit('/').next().map(str::to_owned));
    Ok(write_table(&files.into_iter().map(|(_, outline)| outline).collect::<Vec<_>>()))
}

impl ProjectOutline {
    /// Reads the project in `directory`, which must have both manifests.
    pub(crate) fn read(directory: &Path) -> Result<Self> {
        ProjectText::read(&mut Directory::new(directory))?.outline()
    }

    pub(crate) fn declares(&self, top_level_name: &str) -> bool {
        self.declared_names.contains(top_level_name)
    }

    pub(crate) fn outlines(&self) -> impl Iterator<Item = &Outline> {
        self.files.iter().map(|(_, outline)| outline)
    }
}
