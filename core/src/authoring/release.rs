//! Prepares the files that `build` packs. It updates names and checksums, and normalizes fields.

use std::collections::BTreeMap;
use std::io::Read;

use serde_json::{Value, json};

use super::draft::Draft;
use super::listing::{Listing, normalize_listed_path, record_files};
use crate::fs::pretty_json;
use crate::kpar::{Directory, LIST_FIELDS, ProjectFiles};
use crate::model::{Checksum, INFO_FILE, META_FILE, RelPath, is_iri, shell_word};
use crate::workspace::Workspace;
use crate::{Error, Result};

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
            let names = model.map(|model| model.names.clone());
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
