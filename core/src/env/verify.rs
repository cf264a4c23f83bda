//! Hashing everything that is installed, against the lockfile.

use super::Environment;
use super::receipt::{Depth, origin};
use crate::kpar::{Contents, Folder, unchecked_algorithms};
use crate::lockfile::LockedProject;
use crate::model::Source;
use crate::{Progress, Result};

impl Environment {
    /// A sentence for each way in which the installed `project` is not the locked one.
    pub(crate) fn faults(
        &self,
        project: &LockedProject,
        source: &Source,
        progress: &dyn Progress,
    ) -> Result<Vec<String>> {
        let name = format!("{} {}", project.label(), project.version);
        let found = self
            .entries_of(project)
            .into_iter()
            .find_map(|(_, entry)| Some((entry, entry.slot()?)));
        let Some((entry, slot)) = found.filter(|(_, slot)| self.slot(slot).is_dir()) else {
            return Ok(vec![format!("{name} is not installed")]);
        };
        let (folder, wanted) = (self.slot(&slot), origin(source));
        let stored = self.receipts.of_folder(&slot);
        let receipt = stored
            .iter()
            .find(|receipt| receipt.origin == wanted)
            .map(|receipt| (*receipt).clone());
        let Some(mut receipt) = receipt
            .or_else(|| self.derived_receipt(entry, &stored, None))
            .filter(|receipt| receipt.origin == wanted)
        else {
            return Ok(vec![format!("{name} cannot be shown to come from the locked source")]);
        };

        let diff = receipt.compare(&folder, Depth::Thorough)?;
        let mut faults = diff.describe(&slot);
        for file in &diff.missing {
            faults.push(format!("`.sysand/{}/{file}` is missing", slot.to_path()));
        }
        // A receipt lies beside the files and can be changed with them; the lockfile has the last word.
        if faults.is_empty() {
            let check = |contents: Contents| {
                if let Some(unchecked) = unchecked_algorithms(&contents.manifest().meta) {
                    progress.warning(&format!("{name}: {unchecked}"));
                }
                source
                    .project_digest()
                    .map_or(Ok(()), |promised| contents.check_digest(promised, &folder.display()))
            };
            let outcome = Contents::verify(&mut Folder::new(&folder)).and_then(check);
            faults.extend(outcome.err().map(|error| error.one_line()));
        }
        Ok(faults)
    }
}
