//! Recognizes the formats of sysand's development versions, which Kerpin cannot read yet.

use std::fmt::Display;
use std::path::Path;

use serde_json::Value;

use crate::fs::{Text, is_file};
use crate::model::{INFO_FILE, META_FILE, ProjectMeta};
use crate::{Error, Result};

/// The manifest that sysand plans to use in a project's directory, instead of the two JSON files.
pub(crate) const MODEL_TOML: &str = "model.toml";
const SYSIDE_METAMODELS: &str = "https://www.sysand.com/spec/";

/// Returns the error for a project at `location` that has `model.toml` and no `.project.json`.
pub(crate) fn model_toml_error(location: impl Display) -> Error {
    Error::input(format!(
        "`{location}` has a `{MODEL_TOML}` manifest, a format that Kerpin cannot read yet"
    ))
    .detail(format!("Kerpin needs `{INFO_FILE}` and `{META_FILE}`"))
    .hint("build a `.kpar` archive with the tool that wrote the project, and use that archive")
    .hint(
        "or, if the project is yours, run `kerpin init --publisher NAME` and \
         `kerpin include .` in its directory",
    )
}

/// Fails if `directory` contains a project whose only manifest is `model.toml`.
pub(crate) fn reject_model_toml(directory: &Path) -> Result<()> {
    if !is_file(&directory.join(INFO_FILE))? && is_file(&directory.join(MODEL_TOML))? {
        return Err(model_toml_error(directory.display()));
    }
    Ok(())
}

/// Whether `directory` has sysand's `model.toml`, and not an unrelated file with that name.
pub(crate) fn has_model_toml(directory: &Path) -> bool {
    let Ok(Some(text)) = Text::read(&directory.join(MODEL_TOML)) else { return false };
    text.toml::<toml::Table>().is_ok_and(|table| table.contains_key("manifest-version"))
}

/// Parses a `.meta.json`. If parsing fails because the file is in Syside's format, the error
/// explains that.
pub(crate) fn parse_meta(text: &Text) -> Result<ProjectMeta> {
    text.json().map_err(|error| {
        let fields: Value = text.json().unwrap_or_default();
        let has_syside_metamodel =
            fields["metamodel"].as_str().is_some_and(|iri| iri.starts_with(SYSIDE_METAMODELS));
        let has_syside_keys = !fields["root"].is_null() && !fields["exports"].is_null();
        if !fields["index"].is_null() || !(has_syside_metamodel || has_syside_keys) {
            return error;
        }
        Error::input(format!(
            "`{}` is in Syside's metamodel, a format that Kerpin cannot read yet",
            text.origin()
        ))
        .detail("the file has no `index` of the project's symbols")
        .hint("use a release that was built for the SysML v2 or KerML metamodel")
    })
}
