//! Reads the two sides of a comparison, and gives each side the dependencies that are available.

use std::collections::HashSet;
use std::path::Path;
use std::thread;

use semver::Version;

use crate::authoring::{model_files_in, model_files_with_nested_projects, without_ignored};
use crate::diff::{
    DependencyChange, Diff, DiffSide, Model, compare_names, has_changed_model_files,
};
use crate::fetch::HashedArchive;
use crate::kpar::{Directory, read_info};
use crate::model::{INFO_FILE, Iri, META_FILE, Manifest, ProjectInfo, Requirement, composed};
use crate::outlines::{LockedOutlines, ProjectOutline, ProjectText};
use crate::symbols::{Outline, is_model_file};
use crate::tasks::in_background;
use crate::workspace::Config;
use crate::{Error, Progress, Result, Session, fs};

/// One version of a project, read into memory.
#[derive(Default)]
pub(crate) struct Snapshot {
    /// How messages refer to this version. It is empty for a project that was never published.
    label: String,
    pub(crate) text: ProjectText,
    pub(crate) outline: ProjectOutline,
}

impl Snapshot {
    /// Parses `text`, and warns about each file that cannot be parsed.
    pub(crate) fn new(label: String, text: ProjectText, progress: &dyn Progress) -> Result<Self> {
        const MAX_WARNINGS: usize = 10;
        let outline = text.outline()?;
        for error in outline.errors.iter().take(MAX_WARNINGS) {
            progress.warning(&format!("a file of {label} is not compared: {}", error.one_line()));
        }
        Ok(Self { label, text, outline })
    }

    /// Reads a project's directory, a plain directory of model files, a model file or an archive.
    pub(crate) fn of_path(session: &Session, path: &Path, label: String) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let text = if fs::is_dir(path)? {
            read_directory(path, session.progress())?
        } else if is_model_file(&name) && fs::is_file(path)? {
            ProjectText::of_files(path.parent().unwrap_or(path), &[name])?
        } else {
            let Some(archive) = HashedArchive::at(path)? else {
                return Err(Error::input(format!("`{}` does not exist", path.display())).hint(
                    "pass a directory, a `.kpar` file, or a release such as `acme/units@1.2.0`",
                ));
            };
            ProjectText::read(&mut archive.open()?)?
        };
        Self::new(label, text, session.progress())
    }

    pub(crate) fn label(&self) -> &str {
        &self.label
    }

    pub(crate) fn info(&self) -> Option<&ProjectInfo> {
        self.text.manifest.as_ref().map(|manifest| &manifest.info)
    }

    /// Returns the dependencies that are not standard libraries.
    pub(crate) fn requirements(&self) -> Vec<Requirement> {
        let usages = self.info().into_iter().flat_map(|info| &info.usage);
        let requirements = usages.filter_map(|usage| usage.requirement().ok());
        requirements.filter(|requirement| !requirement.iri.is_standard_library()).collect()
    }

    fn side(&self) -> DiffSide {
        let version = self.info().and_then(|info| Version::parse(&info.version).ok());
        DiffSide { label: self.label.clone(), version, invalid_files: self.outline.errors.len() }
    }

    fn outlines(&self) -> Vec<&Outline> {
        self.outline.outlines().collect()
    }

    fn top_level_names(&self) -> Vec<String> {
        self.outline.outlines().flat_map(Outline::top_level_names).collect()
    }

    /// Returns the dependency that exports `name`. Another version of this project does not count.
    fn exporter(&self, name: &str, dependencies: &LockedOutlines) -> Option<Iri> {
        let own = self.info().and_then(ProjectInfo::iri);
        let has_dependencies = self.info().is_some_and(|info| !info.usage.is_empty());
        dependencies.exporter(name).filter(|iri| has_dependencies && Some(iri) != own.as_ref())
    }

    fn model<'a>(&'a self, other: &Self, dependencies: &'a LockedOutlines) -> Model<'a> {
        let exporter = |name: &str| self.exporter(name, dependencies);
        // A top-level name of the other side may have moved to a dependency.
        let mut needed =
            dependencies.needed_by(&self.outlines(), &other.top_level_names(), &exporter);
        let is_missing = |requirement: &Requirement| !dependencies.contains(&requirement.iri);
        let lacks_dependencies = match self.info() {
            Some(info) => {
                self.requirements().iter().any(is_missing)
                    || info.usage.iter().any(|usage| usage.requirement().is_err())
            }
            // A plain directory does not say what it depends on.
            None => !self.text.files.is_empty(),
        };
        let has_errors = !self.outline.errors.is_empty();
        needed.unread.names.extend(self.outline.unread_names.iter().cloned());
        needed.unread.has_more = lacks_dependencies || has_errors;
        // A dependency that did not change cannot have taken over a top-level name.
        let changes = DependencyChange::between(other.info(), self.info());
        let has_new_dependency = changes.iter().any(|change| change.to.is_some());
        let may_have_moved = has_errors || has_new_dependency || !lacks_dependencies;
        Model::new(&self.outline.files, needed, may_have_moved)
    }
}

/// Compares two versions with the `dependencies` of each that are available without downloading.
pub(crate) fn compare(
    [old, new]: [&Snapshot; 2],
    dependencies: [&LockedOutlines; 2],
) -> Result<Diff> {
    // Resolving takes most of the time, and the two sides are independent.
    let (mut before, mut after) = thread::scope(|scope| {
        let before = in_background(scope, || old.model(new, dependencies[0]).with_supertypes());
        let after = new.model(old, dependencies[1]).with_supertypes();
        (before(), after)
    });
    let subject = format!("the comparison with {}", new.label).replace('`', "");
    let names = compare_names(&mut before, &mut after, &subject)?;
    let has_hit_limit = before.has_hit_limit() || after.has_hit_limit();
    let has_manifests = old.info().is_some() == new.info().is_some() || old.label.is_empty();
    Ok(Diff {
        old: (!old.label.is_empty()).then(|| old.side()),
        new: new.side(),
        names,
        dependencies: if has_manifests {
            DependencyChange::between(old.info(), new.info())
        } else {
            Vec::new()
        },
        has_changed_files: has_changed_model_files(&old.text, &new.text),
        has_hit_limit,
        text: None,
    })
}

/// Like [`compare`], but first downloads the `dependencies` that each side uses.
pub(crate) async fn download_and_compare(
    session: &Session,
    config: &Config,
    sides: [&Snapshot; 2],
    dependencies: [&LockedOutlines; 2],
) -> Result<Diff> {
    for (side, other) in [(0, 1), (1, 0)] {
        let (own, names) = (sides[side].outlines(), sides[other].top_level_names());
        let exporter = |name: &str| sides[side].exporter(name, dependencies[side]);
        dependencies[side].download_needed(session, config, &own, &names, &exporter).await?;
    }
    compare(sides, dependencies)
}

/// Reads the files that a release of the directory would have. Without `.meta.json`, those are all
/// of its model files.
pub(crate) fn read_directory(directory: &Path, progress: &dyn Progress) -> Result<ProjectText> {
    let has = |name: &str| fs::is_file(&directory.join(name));
    if !has(INFO_FILE)? {
        return ProjectText::of_files(directory, &model_files_with_nested_projects(directory));
    }
    let present = without_ignored(directory, model_files_in(directory));
    if !has(META_FILE)? {
        let mut text = ProjectText::of_files(directory, &present)?;
        text.manifest = Some(Manifest::new(read_info(directory)?, Default::default()));
        return Ok(text);
    }
    let text = ProjectText::read(&mut Directory::with_documents(directory))?;
    let listed: HashSet<_> = text.files.keys().map(|file| composed(file)).collect();
    if let Some(file) = present.iter().find(|file| !listed.contains(&composed(file))) {
        progress.warning(&format!(
            "model files that `{META_FILE}` does not list are not compared, such as `{}`. To list \
             them, run `kerpin include .` in that project",
            directory.join(file).display()
        ));
    }
    Ok(text)
}
