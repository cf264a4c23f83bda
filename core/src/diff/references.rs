//! Finds the references in a model that resolve with one set of dependencies, but not with another.

use super::model::Model;
use super::report::BrokenReference;
use crate::symbols::{Answer, Id, Role};

/// `old` and `new` must have the same own files.
pub(crate) fn broken_references(old: &mut Model<'_>, new: &mut Model<'_>) -> Vec<BrokenReference> {
    let mut broken = Vec::new();
    for (file, (path, outline)) in old.files.clone().into_iter().enumerate() {
        for (element, reference) in outline.references() {
            let from = Id { file, element };
            let after = new.resolver.resolve(from, reference, reference.segments.len());
            if after.answer != Answer::Missing || reference.role == Role::Unrecognized {
                continue;
            }
            // A missing callee is already listed, so its arguments need not be.
            if reference.role == Role::Argument
                && after.found_segments + 1 < reference.segments.len()
            {
                continue;
            }
            // Only an import or an alias is always resolved as a whole.
            let is_link = matches!(reference.role, Role::Import(_) | Role::Alias);
            let length = if is_link { reference.segments.len() } else { after.found_segments + 1 };
            if let Answer::Found(found) = old.resolver.resolve(from, reference, length).answer {
                broken.push(BrokenReference {
                    file: path.to_owned(),
                    line: reference.line,
                    reference: reference.to_string(),
                    name: old.name_of(found[0]),
                });
            }
        }
    }
    broken.sort_by(|a, b| (&a.file, a.line, &a.reference).cmp(&(&b.file, b.line, &b.reference)));
    broken.dedup_by(|a, b| (&a.file, a.line, &a.reference) == (&b.file, b.line, &b.reference));
    broken
}
