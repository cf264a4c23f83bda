//! Defines the result of comparing two versions of a project.

use std::collections::BTreeMap;

use semver::Version;

use super::bump::{Bump, Impact};
use crate::model::{ProjectInfo, shortened, standard};

/// The differences between two versions of a project.
#[derive(Debug, Clone)]
pub struct Diff {
    /// The earlier side, or `None` if the project has never been published.
    pub old: Option<DiffSide>,
    /// The later side.
    pub new: DiffSide,
    /// The changes to public names.
    pub names: NameChanges,
    /// The dependencies that were added, removed or given another constraint.
    pub dependencies: Vec<DependencyChange>,
    /// Whether any model file differs in more than its line endings.
    pub has_changed_files: bool,
    /// Whether some names were not compared, because resolving them took too many steps.
    pub has_hit_limit: bool,
    /// The lines of a unified diff of the files, if that was requested.
    pub text: Option<Vec<String>>,
}

/// One of the two things that are compared.
#[derive(Debug, Clone)]
pub struct DiffSide {
    /// A project's name and version, or a path.
    pub label: String,
    /// The version, if there is a manifest and its version is valid semver.
    pub version: Option<Version>,
    /// The number of model files that could not be parsed, and so were not compared.
    pub invalid_files: usize,
}

/// The changes to the public names of a model.
#[derive(Debug, Clone, Default)]
pub struct NameChanges {
    /// The names that no longer resolve, with their places in the old files.
    pub removed: Vec<NameChange>,
    /// The new names.
    pub added: Vec<NameChange>,
    /// The names whose declarations differ.
    pub changed: Vec<NameChange>,
    /// The removed names that probably became added names.
    pub renames: Vec<Rename>,
}

/// A name that was removed, added or changed.
#[derive(Debug, Clone)]
pub struct NameChange {
    /// The qualified name, such as `Power::Battery`.
    pub name: String,
    /// The kind of element, such as `part def`.
    pub kind: String,
    /// The path of the file in its project.
    pub file: String,
    /// The line number, starting at 1.
    pub line: usize,
    /// Phrases that describe the change. Text from the model is in Markdown code spans.
    pub details: Vec<String>,
    /// Whether Kerpin could not tell if the change is breaking.
    pub is_uncertain: bool,
    /// Whether the change only follows from the last change that is not a consequence. For example,
    /// removing a definition also removes its members.
    pub is_consequence: bool,
    pub(super) impact: Impact,
}

/// A likely rename or move.
#[derive(Debug, Clone)]
pub struct Rename {
    /// The removed name.
    pub from: String,
    /// The added name.
    pub to: String,
}

/// A dependency that differs. A dependency without a constraint has the constraint `*`.
#[derive(Debug, Clone)]
pub struct DependencyChange {
    /// `publisher/name`, or the IRI.
    pub project: String,
    /// The old constraint, or `None` if the dependency was added.
    pub from: Option<String>,
    /// The new constraint, or `None` if the dependency was removed.
    pub to: Option<String>,
}

/// A reference in the user's own model that an update would break.
#[derive(Debug, Clone)]
pub struct BrokenReference {
    /// The path of the file, relative to the current directory.
    pub file: String,
    /// The line number, starting at 1.
    pub line: usize,
    /// The reference as the model writes it.
    pub reference: String,
    /// The qualified name of the element that would no longer be found.
    pub name: String,
}

impl NameChange {
    /// Whether the change can break a model that depends on the project.
    pub fn is_breaking(&self) -> bool {
        self.impact == Impact::Breaking
    }
}

impl NameChanges {
    /// Whether no name was removed, added or changed.
    pub fn is_empty(&self) -> bool {
        self.all().next().is_none()
    }

    /// Whether any change is uncertain.
    pub fn has_uncertain(&self) -> bool {
        self.changed.iter().any(|change| change.is_uncertain)
    }

    fn all(&self) -> impl Iterator<Item = &NameChange> {
        self.removed.iter().chain(&self.added).chain(&self.changed)
    }
}

impl Diff {
    /// Whether any change can break a model that depends on the project.
    pub fn is_breaking(&self) -> bool {
        self.names.all().any(NameChange::is_breaking)
    }

    /// Returns the number of the old version that has to increase.
    pub fn bump(&self) -> Bump {
        let impact = self.names.all().map(|change| change.impact).max().unwrap_or_default();
        Bump::needed(impact, self.old_version())
    }

    /// Whether the model files and the dependencies are the same on both sides.
    pub fn is_unchanged(&self) -> bool {
        !self.has_changed_files && self.dependencies.is_empty()
    }

    /// Returns the lowest version that the new side may have, if the old side has a version.
    pub fn minimum_version(&self) -> Option<Version> {
        self.bump().after(self.old_version()?)
    }

    /// Whether the new version is large enough for the change. Returns `None` without two versions.
    pub fn is_version_enough(&self) -> Option<bool> {
        let (old, new) = (self.old_version()?, self.new.version.as_ref()?);
        Some(self.bump().is_covered(old, new) || (old == new && self.is_unchanged()))
    }

    fn old_version(&self) -> Option<&Version> {
        self.old.as_ref()?.version.as_ref()
    }
}

impl DependencyChange {
    pub(crate) fn between(old: Option<&ProjectInfo>, new: Option<&ProjectInfo>) -> Vec<Self> {
        let mut constraints = BTreeMap::<_, [Option<String>; 2]>::new();
        for (side, info) in [old, new].into_iter().enumerate() {
            for usage in info.iter().flat_map(|info| &info.usage) {
                let Ok(requirement) = usage.requirement() else { continue };
                let project = standard::canonical_iri(requirement.iri).short().to_owned();
                let constraint = requirement.constraint.as_ref().map_or("*", |it| it.as_str());
                constraints.entry(project).or_default()[side] = Some(constraint.to_owned());
            }
        }
        let changed = constraints.into_iter().filter(|(_, [from, to])| from != to);
        changed.map(|(project, [from, to])| Self { project, from, to }).collect()
    }
}

/// Puts `text` in backticks, in a form that Markdown shows exactly as it is written.
pub fn code_span(text: &str) -> String {
    let longest_run = text.split(|c| c != '`').map(str::len).max().unwrap_or_default();
    let (fence, padding) = ("`".repeat(longest_run + 1), if longest_run > 0 { " " } else { "" });
    format!("{fence}{padding}{}{padding}{fence}", text.replace(['\n', '\r'], " "))
}

/// Like [`code_span`], for text that may be too long to show, such as an expression.
pub(super) fn short_code_span(text: &str) -> String {
    const MAX_CHARACTERS: usize = 120;
    code_span(&shortened(text, MAX_CHARACTERS))
}
