//! Reads a project's manifests and listed files once, so that all checks can share the result.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::listing::outline_of;
use crate::digest::Digest;
use crate::fs;
use crate::kpar::parse_meta;
use crate::model::{INFO_FILE, ProjectInfo, ProjectMeta, RelPath};
use crate::symbols::{Language, Outline};
use crate::workspace::JsonFile;
use crate::{Error, Result};

/// A project in its author's directory, with every listed file hashed and parsed.
pub(crate) struct Draft {
    pub(crate) directory: PathBuf,
    pub(crate) info_file: JsonFile,
    pub(crate) meta_file: JsonFile,
    pub(crate) info: ProjectInfo,
    pub(crate) meta: ProjectMeta,
    pub(crate) files: BTreeMap<RelPath, ListedFile>,
    /// The listed paths that are missing or unsafe, as `.meta.json` spells them.
    pub(crate) invalid_paths: BTreeSet<String>,
}

pub(crate) struct ListedFile {
    pub(crate) digest: Digest,
    /// The parsed model, or `None` if the file is neither SysML nor KerML text.
    pub(crate) model: Option<Result<Outline>>,
}

impl ListedFile {
    /// Returns the parsed model, or `None` if the file is not a model or has a syntax error.
    pub(crate) fn model(&self) -> Option<&Outline> {
        self.model.as_ref()?.as_ref().ok()
    }
}

impl Draft {
    pub(crate) fn read(directory: &Path, meta_file: JsonFile) -> Result<Self> {
        let info_file = JsonFile::open(directory, INFO_FILE)?;
        let info = info_file.text().json()?;
        let meta = parse_meta(meta_file.text())?;
        let (mut files, mut invalid_paths) = (BTreeMap::new(), BTreeSet::new());
        for name in meta.paths().collect::<BTreeSet<_>>() {
            let file = match RelPath::parse(name) {
                Ok(file) if fs::is_file(&file.under(directory))? => file,
                _ => {
                    invalid_paths.insert(name.clone());
                    continue;
                }
            };
            let path = file.under(directory);
            let model = Language::of(file.as_str()).map(|language| outline_of(&path, language));
            files.insert(file, ListedFile { digest: fs::hash_file(&path)?.digest, model });
        }
        Ok(Self {
            directory: directory.to_owned(),
            info_file,
            meta_file,
            info,
            meta,
            files,
            invalid_paths,
        })
    }

    pub(crate) fn models(&self) -> impl Iterator<Item = (&RelPath, &Outline)> {
        self.files.iter().filter_map(|(file, listed)| Some((file, listed.model()?)))
    }

    /// Returns each listed file that could not be parsed, with its error.
    pub(crate) fn syntax_errors(&self) -> impl Iterator<Item = (&RelPath, &Error)> {
        self.files
            .iter()
            .filter_map(|(file, listed)| Some((file, listed.model.as_ref()?.as_ref().err()?)))
    }

    /// Returns the names that the project's archive would export.
    pub(crate) fn exports(&self) -> Vec<String> {
        self.models()
            .flat_map(|(_, model)| model.top_level_names())
            .chain(self.unparsed_exports().cloned())
            .collect()
    }

    /// Returns the names that `.meta.json` lists for files that were not parsed.
    pub(crate) fn unparsed_exports(&self) -> impl Iterator<Item = &String> {
        let is_parsed = |path: &str| {
            RelPath::parse(path)
                .is_ok_and(|file| self.files.get(&file).and_then(ListedFile::model).is_some())
        };
        self.meta.index.iter().filter(move |(_, path)| !is_parsed(path)).map(|(name, _)| name)
    }
}
