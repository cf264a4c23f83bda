//! A project that is used where it lies.

use std::path::{Path, PathBuf};

use crate::Result;
use crate::kpar::read_editable;
use crate::model::{Iri, Manifest, Project, Source};

#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub(crate) folder: PathBuf,
    pub(crate) iris: Vec<Iri>,
    pub(crate) manifest: Manifest,
}

impl Member {
    pub(crate) fn read(folder: &Path, iris: Vec<Iri>) -> Result<Self> {
        Ok(Self { folder: folder.to_owned(), iris, manifest: read_editable(folder)? })
    }

    pub(crate) fn project(&self) -> Project {
        Project::new(&self.manifest, Source::Editable(self.folder.clone()))
    }
}
