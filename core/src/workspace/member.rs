//! A project that is used where it lies.

use std::path::{Path, PathBuf};

use crate::files::Text;
use crate::kpar::{INFO_KEYS, META_KEYS};
use crate::model::{
    INFO_FILE, Iri, META_FILE, Manifest, Project, ProjectInfo, ProjectMeta, Source, UsageTarget,
};
use crate::{Error, Progress, Result};

#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub(crate) folder: PathBuf,
    pub(crate) iris: Vec<Iri>,
    pub(crate) manifest: Manifest,
}

impl Member {
    pub(crate) fn read(folder: &Path, iris: Vec<Iri>) -> Result<Self> {
        let meta = Text::read(&folder.join(META_FILE))?
            .map(|text| text.json::<ProjectMeta>())
            .transpose()?;
        let info = checked_info(&Self::text(folder, INFO_FILE)?)?;
        Ok(Self {
            folder: folder.to_owned(),
            iris,
            manifest: Manifest::new(info, meta.unwrap_or_default()),
        })
    }

    /// Warns of misspelt keys in the manifests in `folder`. Any other fault is left to their reader.
    pub(crate) fn warn_of_misspelt_keys(folder: &Path, progress: &dyn Progress) {
        for (name, keys) in [(INFO_FILE, INFO_KEYS), (META_FILE, META_KEYS)] {
            if let Ok(Some(text)) = Text::read(&folder.join(name)) {
                keys.misspelt_in_json(&text).iter().for_each(|warning| progress.warning(warning));
            }
        }
    }

    pub(crate) fn text(folder: &Path, name: &str) -> Result<Text> {
        Text::read(&folder.join(name))?.ok_or_else(|| {
            Error::input(format!("`{}` has no `{name}`", folder.display()))
                .hint("check the path, or restore the file")
        })
    }

    pub(crate) fn project(&self) -> Project {
        Project::new(&self.manifest, Source::Editable(self.folder.clone()))
    }
}

/// Parses a `.project.json` of the user's, and points at the first usage that is wrong.
pub(crate) fn checked_info(text: &Text) -> Result<ProjectInfo> {
    let info: ProjectInfo = text.json()?;
    for usage in &info.usage {
        if let (UsageTarget::Resource(resource), Err(error)) = (usage.target(), usage.iri()) {
            return Err(text.at_value(resource, error));
        }
        usage
            .requirement()
            .map_err(|error| text.at_value(usage.constraint().unwrap_or_default(), error))?;
    }
    Ok(info)
}
