//! Checks that the first name of each import exists, and that each dependency is needed.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::dependencies::Dependencies;
use super::fields::target_text;
use super::finding::{Level, Position, Report};
use crate::authoring::{Draft, names_in};
use crate::model::{Iri, RelPath, as_argument, did_you_mean, standard};
use crate::symbols::{Import, Language, Outline};

/// The names that the project's own files declare or import.
struct OwnNames<'a> {
    declared: HashSet<&'a str>,
    packages: HashSet<&'a str>,
    /// The names that an import brings into scope explicitly, such as `b` in `import A::b`.
    imported: HashSet<&'a str>,
    /// Whether a package of the project may re-export names that this check cannot see.
    re_exports: bool,
}

impl<'a> OwnNames<'a> {
    fn of(draft: &'a Draft) -> Self {
        let outlines = || draft.models().map(|(_, model)| &model.outline);
        let imports = || outlines().flat_map(|outline| &outline.imports);
        let declared =
            outlines().flat_map(|outline| outline.declared.keys()).chain(draft.unparsed_exports());
        let mut own = Self {
            declared: declared.map(String::as_str).collect(),
            packages: outlines()
                .flat_map(|outline| &outline.packages)
                .map(String::as_str)
                .collect(),
            imported: imports()
                .filter_map(|import| import.last.as_deref().filter(|last| *last != import.first))
                .collect(),
            re_exports: false,
        };
        own.re_exports =
            imports().any(|import| !import.is_private && own.may_import_unknown_names(import));
        own
    }

    /// Whether `import` is a wildcard import that may provide names that this check cannot see.
    fn may_import_unknown_names(&self, import: &Import) -> bool {
        let namespace = import.last.as_ref().unwrap_or(&import.first);
        let is_own_package = self.declared.contains(import.first.as_str())
            && self.packages.contains(namespace.as_str());
        import.is_wildcard && (!is_own_package || self.re_exports)
    }
}

/// The position of an import whose first name the project does not declare.
struct ExternalImport<'a> {
    file: &'a RelPath,
    line: usize,
    /// Whether another import or a supertype could provide the name at this position.
    may_be_in_scope: bool,
}

pub(super) struct ImportCheck<'a> {
    pub(super) draft: &'a Draft,
    pub(super) dependencies: &'a Dependencies,
    pub(super) unlisted: &'a [String],
    /// Returns the IRI and version of a member or locked project that exports a name.
    pub(super) local_exporters: &'a dyn Fn(&str) -> Option<(Iri, String)>,
    /// Whether `kerpin lock` may succeed.
    pub(super) can_lock: bool,
}

impl ImportCheck<'_> {
    pub(super) fn run(&self, report: &mut Report<'_>) {
        let own = OwnNames::of(self.draft);
        let is_known = |name: &str| {
            own.declared.contains(name)
                || self.dependencies.exporter(name).is_some()
                || standard::exporter(name).is_some()
        };
        let mut external = IndexMap::<&str, ExternalImport<'_>>::new();
        for (file, model) in self.draft.models() {
            let in_scope_flags = may_be_in_scope(&model.outline, &own, &is_known);
            for (import, may_be_in_scope) in model.outline.imports.iter().zip(in_scope_flags) {
                let name = import.first.as_str();
                let should_record = external
                    .get(name)
                    .is_none_or(|earlier| earlier.may_be_in_scope && !may_be_in_scope);
                if should_record && !own.declared.contains(name) {
                    let may_be_in_scope = may_be_in_scope || own.imported.contains(name);
                    external
                        .insert(name, ExternalImport { file, line: import.line, may_be_in_scope });
                }
            }
        }
        external.retain(|name, _| is_known(name) || !own.imported.contains(name));
        let in_unlisted = if external.keys().all(|name| is_known(name)) {
            HashMap::new()
        } else {
            self.unlisted_names()
        };
        for (name, import) in &external {
            let position = Position::Line(import.file.as_str(), import.line);
            if is_known(name) {
                self.check_exporter(name, position, report);
            } else {
                self.add_unknown(name, import, in_unlisted.get(*name).copied(), &own, report);
            }
        }
        self.check_unused_dependencies(report);
    }

    fn check_exporter(&self, name: &str, position: Position<'_>, report: &mut Report<'_>) {
        match (self.dependencies.exporter(name), standard::exporter(name)) {
            (Some(found), _) if found.is_direct || found.iri.is_standard_library() => {}
            (Some(found), _) => {
                let message = format!(
                    "`{name}` comes from {}, which is only an indirect dependency",
                    found.iri.short()
                );
                report
                    .warn("indirect-import", position, message)
                    .suggest_command(&["add", found.iri.short(), &found.version], "")
                    .undeclared_name = Some(name.to_owned());
            }
            (None, Some(library)) if self.dependencies.unknown.is_none() => {
                let message = format!(
                    "`{name}` comes from a standard library that the project does not depend on"
                );
                report
                    .warn("undeclared-library", position, message)
                    .suggest_command(&["add", library.short()], "")
                    .undeclared_name = Some(name.to_owned());
            }
            (None, _) => {}
        }
    }

    fn add_unknown(
        &self,
        name: &str,
        import: &ExternalImport<'_>,
        unlisted: Option<&str>,
        own: &OwnNames<'_>,
        report: &mut Report<'_>,
    ) {
        let position = Position::Line(import.file.as_str(), import.line);
        let message = format!(
            "`{name}` is imported, but no listed file declares it and no dependency exports it"
        );
        let uncertainty = match &self.dependencies.unknown {
            Some(usage) => {
                Some(format!("The name may come from {}, which is not locked", usage.short()))
            }
            None if self.draft.syntax_errors().next().is_some() => {
                Some("The name may be declared in a file that has a syntax error".to_owned())
            }
            None => import
                .may_be_in_scope
                .then(|| "The name may come from another import or from a supertype".to_owned()),
        };
        let should_suggest_name = report.findings.len() < 100;
        let finding = match uncertainty {
            Some(uncertainty) => {
                report.warn("doubtful-import", position, format!("{message}. {uncertainty}"))
            }
            None => report.add(Level::Error, "unknown-import", position, message),
        };
        if let Some(file) = unlisted {
            finding.suggest_command(&["include", &as_argument(file)], "");
        } else if let Some((iri, version)) = (self.local_exporters)(name) {
            finding.suggest_command(&["add", iri.short(), &version], "");
            if self.dependencies.unknown.is_none() && self.draft.syntax_errors().next().is_none() {
                finding.undeclared_name = Some(name.to_owned());
            }
        } else if self.dependencies.unknown.is_some() {
            finding.suggest_lock(self.can_lock);
        } else {
            // Finding a similar name compares it with every package, so only the first findings
            // get a suggestion.
            let question = if should_suggest_name {
                did_you_mean(name, own.packages.iter().copied())
            } else {
                None
            };
            let suffix = question
                .map_or(", or fix the name".to_owned(), |question| format!(", or {question}"));
            let suffix = format!(" and add the project that exports it{suffix}");
            let words: &[&str] =
                if name.starts_with('-') { &["search", "--", name] } else { &["search", name] };
            finding.suggest_command(words, &suffix).missing_name = Some(name.to_owned());
        }
    }

    /// Maps each top-level name of the unlisted files to the file that declares it.
    fn unlisted_names(&self) -> HashMap<String, &str> {
        let mut names = HashMap::new();
        for file in self.unlisted {
            let Some(language) = Language::of(file) else { continue };
            for name in names_in(&self.draft.directory.join(file), language).unwrap_or_default() {
                names.insert(name, file.as_str());
            }
        }
        names
    }

    fn check_unused_dependencies(&self, report: &mut Report<'_>) {
        // A file that was not parsed could refer to any dependency. A project with no files may
        // exist only to group its dependencies.
        if self.draft.files.is_empty() || self.draft.models().count() < self.draft.files.len() {
            return;
        }
        let mentioned: HashSet<_> =
            self.draft.models().flat_map(|(_, model)| &model.outline.mentioned).collect();
        for usage in &self.draft.info.usage {
            let Some(iri) = usage.iri().ok().filter(|iri| !standard::is_implied(iri)) else {
                continue;
            };
            let exports = self.dependencies.exports_of(&iri);
            if !exports.is_empty() && !exports.iter().any(|name| mentioned.contains(name)) {
                let message =
                    format!("no model file refers to a name that {} exports", iri.short());
                report
                    .warn("unused-usage", Position::Info(target_text(usage)), message)
                    .suggest_command(&["remove", iri.short()], "");
            }
        }
    }
}

/// Returns, for each import, whether another import or a supertype could provide its first name.
///
/// If one body has two unknown wildcard imports, the second could get its name from the first. The
/// first is assumed not to get its name from the second, so that one of them is still an error.
fn may_be_in_scope(
    outline: &Outline,
    own: &OwnNames<'_>,
    is_known: &dyn Fn(&str) -> bool,
) -> Vec<bool> {
    let mut has_known = vec![false; outline.scopes.len()];
    let mut first_unknown = vec![None::<&str>; outline.scopes.len()];
    for import in outline.imports.iter().filter(|import| own.may_import_unknown_names(import)) {
        if is_known(&import.first) || own.imported.contains(import.first.as_str()) {
            has_known[import.scope] = true;
        } else {
            first_unknown[import.scope].get_or_insert(&import.first);
        }
    }
    let (mut is_open, mut is_in_type) = (Vec::<bool>::new(), Vec::<bool>::new());
    for (index, scope) in outline.scopes.iter().enumerate() {
        let from_above =
            scope.parent.is_some_and(|parent| is_open[parent] || first_unknown[parent].is_some());
        is_in_type.push(scope.is_type || scope.parent.is_some_and(|parent| is_in_type[parent]));
        is_open.push(from_above || scope.inherits || has_known[index]);
    }
    let uncertainty = |import: &Import| {
        // Every type inherits features from the standard library, such as `result`. Their names
        // start with a lower-case letter.
        is_open[import.scope]
            || (is_in_type[import.scope] && import.first.starts_with(char::is_lowercase))
            || first_unknown[import.scope].is_some_and(|first| first != import.first)
    };
    outline.imports.iter().map(uncertainty).collect()
}
