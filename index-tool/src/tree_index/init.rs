//! Making an empty index.

use kerpin_core::internal::fs::pretty_json;
use kerpin_core::internal::index::{
    CATALOG_FILE, INDEX_FILE, ProjectList, SETTINGS_FILE, other_layouts,
};
use kerpin_core::{Error, Progress, Result};

use super::TreeIndex;
use crate::backend::{Batch, BatchOutcome, Replacement, create_public_dir};

impl TreeIndex {
    /// Says whether there was none yet. `index.json` comes last, so that a killed run made no index.
    pub(crate) fn init(&self, with_catalog: bool, progress: &dyn Progress) -> Result<bool> {
        self.backend.folder().map(create_public_dir).transpose()?;
        let writer = self.writer(progress)?;
        if self.exists()? {
            return Ok(false);
        }
        if let Some((marker, hint)) = self.other_layout()? {
            let message =
                format!("`{}` has the file `{marker}`, which a tree index would hide", self.root());
            return Err(Error::input(message).hint(hint));
        }
        writer.edit_settings(|config| config.project_digests = true)?;
        if with_catalog || self.config()?.catalog {
            writer.set_catalog(true)?;
        }
        let bytes = pretty_json(&ProjectList::default())?.into_bytes();
        let file = Replacement { key: INDEX_FILE.to_owned(), bytes, expected: None };
        let batch = Batch { project_list: Some(&file), ..Batch::default() };
        Ok(writer.session.apply(&batch)? == BatchOutcome::Done)
    }

    /// Like [`TreeIndex::existing`], but an empty or missing place becomes a new index.
    pub(crate) fn existing_or_new(self, progress: &dyn Progress) -> Result<Self> {
        let is_ours =
            |name: &str| name.starts_with('.') || [SETTINGS_FILE, CATALOG_FILE].contains(&name);
        if !self.exists()? && self.backend.children("")?.iter().all(|child| is_ours(&child.name)) {
            self.init(false, progress)?;
        }
        self.existing()
    }

    /// The file by which an index of another layout is known, if one is here, and what to do about it.
    pub(super) fn other_layout(&self) -> Result<Option<(&'static str, String)>> {
        for layout in other_layouts() {
            if self.has(layout.marker)? {
                let hint = format!(
                    "it is a {} index; `kerpin index mirror` copies it into a tree index in another folder",
                    layout.name
                );
                return Ok(Some((layout.marker, hint)));
            }
        }
        Ok(None)
    }
}
