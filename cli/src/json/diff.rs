//! Defines the JSON of `diff` and of `update --dry-run --diff`.

use kerpin_core::internal::diff::{
    BrokenReference, Comparison, Diff, DiffSide, NameChange, UpdateReview,
};
use semver::Version;
use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct ComparisonJson<'a> {
    #[serde(flatten)]
    diff: DiffJson<'a>,
    broken: Option<Vec<BrokenJson<'a>>>,
}

impl<'a> ComparisonJson<'a> {
    pub(crate) fn of(comparison: &'a Comparison) -> Self {
        Self {
            diff: DiffJson::of(&comparison.diff),
            broken: comparison.broken.as_deref().map(broken),
        }
    }
}

#[derive(Serialize)]
pub(super) struct DiffsJson<'a> {
    diffs: Vec<DiffJson<'a>>,
    broken: Vec<BrokenJson<'a>>,
}

impl<'a> DiffsJson<'a> {
    pub(super) fn of(review: &'a UpdateReview) -> Self {
        let diffs = review.diffs.iter().map(DiffJson::of).collect();
        Self { diffs, broken: broken(&review.broken) }
    }
}

#[derive(Serialize)]
struct DiffJson<'a> {
    old: Option<SideJson<'a>>,
    new: SideJson<'a>,
    bump: String,
    breaking: bool,
    minimum_version: Option<Version>,
    version_ok: Option<bool>,
    complete: bool,
    removed: Vec<NameJson<'a>>,
    added: Vec<NameJson<'a>>,
    changed: Vec<NameJson<'a>>,
    renamed: Vec<RenameJson<'a>>,
    dependencies: Vec<DependencyJson<'a>>,
    text: Option<String>,
}

#[derive(Serialize)]
struct SideJson<'a> {
    label: &'a str,
    version: Option<&'a Version>,
}

#[derive(Serialize)]
struct NameJson<'a> {
    name: &'a str,
    kind: &'a str,
    file: &'a str,
    line: usize,
    details: &'a [String],
    breaking: bool,
    uncertain: bool,
}

#[derive(Serialize)]
struct RenameJson<'a> {
    from: &'a str,
    to: &'a str,
}

#[derive(Serialize)]
struct DependencyJson<'a> {
    project: &'a str,
    from: Option<&'a str>,
    to: Option<&'a str>,
}

#[derive(Serialize)]
struct BrokenJson<'a> {
    file: &'a str,
    line: usize,
    reference: &'a str,
    name: &'a str,
}

impl<'a> DiffJson<'a> {
    fn of(diff: &'a Diff) -> Self {
        let side =
            |side: &'a DiffSide| SideJson { label: &side.label, version: side.version.as_ref() };
        let renames = diff.names.renames.iter();
        let dependencies = diff.dependencies.iter().map(|change| DependencyJson {
            project: &change.project,
            from: change.from.as_deref(),
            to: change.to.as_deref(),
        });
        Self {
            old: diff.old.as_ref().map(side),
            new: side(&diff.new),
            bump: diff.bump().to_string(),
            breaking: diff.is_breaking(),
            minimum_version: diff.minimum_version(),
            version_ok: diff.is_version_enough(),
            complete: !diff.has_hit_limit
                && diff.old.iter().chain([&diff.new]).all(|it| it.invalid_files == 0),
            removed: names(&diff.names.removed),
            added: names(&diff.names.added),
            changed: names(&diff.names.changed),
            renamed: renames.map(|it| RenameJson { from: &it.from, to: &it.to }).collect(),
            dependencies: dependencies.collect(),
            text: diff.text.as_ref().map(|lines| lines.iter().flat_map(|it| [it, "\n"]).collect()),
        }
    }
}

fn names<'a>(changes: &'a [NameChange]) -> Vec<NameJson<'a>> {
    let row = |change: &'a NameChange| NameJson {
        name: &change.name,
        kind: &change.kind,
        file: &change.file,
        line: change.line,
        details: &change.details,
        breaking: change.is_breaking(),
        uncertain: change.is_uncertain,
    };
    changes.iter().map(row).collect()
}

fn broken<'a>(references: &'a [BrokenReference]) -> Vec<BrokenJson<'a>> {
    let row = |broken: &'a BrokenReference| BrokenJson {
        file: &broken.file,
        line: broken.line,
        reference: &broken.reference,
        name: &broken.name,
    };
    references.iter().map(row).collect()
}
