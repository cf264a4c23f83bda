//! Reads the manifests of an editable project, which Kerpin uses in place instead of installing it.

use std::path::Path;

use super::unsupported::{parse_meta, reject_model_toml};
use crate::fs::{Keys, Text};
use crate::model::{INFO_FILE, META_FILE, Manifest, ProjectInfo, ProjectMeta};
use crate::{Error, Progress, Result};

/// Parses a `.project.json` that the user edits. An error gives the position of the first invalid
/// dependency.
pub(crate) fn parse_and_check_info(text: &Text) -> Result<ProjectInfo> {
    let info: ProjectInfo = text.json()?;
    for usage in &info.usage {
        usage.iri().map_err(|error| text.at_value(usage.target().text(), error))?;
        usage
            .requirement()
            .map_err(|error| text.at_value(usage.constraint().unwrap_or_default(), error))?;
    }
    Ok(info)
}

/// Warns about misspelt keys in the manifests in `directory`. Other problems are reported when the
/// manifests are parsed.
pub(crate) fn warn_about_unknown_keys(directory: &Path, progress: &dyn Progress) {
    for (name, keys) in [(INFO_FILE, INFO_KEYS), (META_FILE, META_KEYS)] {
        if let Ok(Some(text)) = Text::read(&directory.join(name)) {
            keys.warn_in_json(&text, progress);
        }
    }
}

pub(crate) fn manifest_text(directory: &Path, name: &str) -> Result<Text> {
    Text::read(&directory.join(name))?.ok_or_else(|| {
        Error::input(format!("`{}` has no `{name}`", directory.display())).hint(
            if name == META_FILE {
                "restore the file, or run `kerpin check --fix` to create it"
            } else {
                "check the path, or restore the file"
            },
        )
    })
}

/// Reads the `.project.json` in `directory`, without validating its dependencies.
pub(crate) fn read_info(directory: &Path) -> Result<ProjectInfo> {
    manifest_text(directory, INFO_FILE)?.json()
}

/// Reads the manifests in `directory`, but not the model files. A missing `.meta.json` counts as
/// empty.
pub(crate) fn read_editable(directory: &Path) -> Result<Manifest> {
    reject_model_toml(directory)?;
    let meta = match Text::read(&directory.join(META_FILE))? {
        Some(text) => parse_meta(&text)?,
        None => ProjectMeta::default(),
    };
    Ok(Manifest::new(parse_and_check_info(&manifest_text(directory, INFO_FILE)?)?, meta))
}

const USAGE: Keys =
    Keys::plain("resource versionConstraint dir kpar_path kparPath kparUrl publisher name");
const CHECKSUM: Keys = Keys::plain("value algorithm");

pub(super) const INFO_KEYS: Keys = Keys {
    plain: "name publisher description version license maintainer website topic",
    tables: &[("usage", USAGE)],
};

pub(super) const META_KEYS: Keys = Keys {
    plain: "index created metamodel includesDerived includesImplied",
    tables: &[("checksum", Keys { plain: "", tables: &[("*", CHECKSUM)] })],
};
