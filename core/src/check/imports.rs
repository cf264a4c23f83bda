//! Whether the first name of each import is to be had, and whether each usage is needed.

use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use super::fields::written;
use super::files::as_argument;
use super::finding::{Level, Report, Spot};
use super::reach::Reach;
use crate::authoring::{Draft, names_in};
use crate::model::{Iri, RelPath, did_you_mean, standard};
use crate::symbols::{Import, Language, Outline};

/// The names that the project's own files account for.
struct OwnNames<'a> {
    declared: HashSet<&'a str>,
    packages: HashSet<&'a str>,
    /// Those that an import brings by name, as `import A::b` brings `b`.
    imported: HashSet<&'a str>,
    /// Whether one of its packages may pass on names that cannot be seen here.
    re_exports: bool,
}

impl<'a> OwnNames<'a> {
    fn of(draft: &'a Draft) -> Self {
        let outlines = || draft.models().map(|(_, model)| &model.outline);
        let imports = || outlines().flat_map(|outline| &outline.imports);
        let declared =
            outlines().flat_map(|outline| outline.declared.keys()).chain(draft.unread_exports());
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
        own.re_exports = imports().any(|import| !import.is_private && own.may_bring_unseen(import));
        own
    }

    fn may_bring_unseen(&self, import: &Import) -> bool {
        let namespace = import.last.as_ref().unwrap_or(&import.first);
        let is_own_package = self.declared.contains(import.first.as_str())
            && self.packages.contains(namespace.as_str());
        import.is_wildcard && (!is_own_package || self.re_exports)
    }
}

/// The imports of one name that the project does not declare.
struct Foreign<'a> {
    file: &'a RelPath,
    line: usize,
    /// Whether the name could arrive in some other way at that place.
    may_arrive: bool,
}

pub(super) struct ImportCheck<'a> {
    pub(super) draft: &'a Draft,
    pub(super) reach: &'a Reach,
    pub(super) unlisted: &'a [String],
    /// A project of the workspace or its lockfile that exports a name, with its version.
    pub(super) nearby: &'a dyn Fn(&str) -> Option<(Iri, String)>,
}

impl ImportCheck<'_> {
    pub(super) fn run(&self, report: &mut Report<'_>) {
        let own = OwnNames::of(self.draft);
        let is_known = |name: &str| {
            own.declared.contains(name)
                || self.reach.exporter(name).is_some()
                || standard::exporter(name).is_some()
        };
        let mut foreign = IndexMap::<&str, Foreign<'_>>::new();
        for (file, model) in self.draft.models() {
            let doubts = may_arrive(&model.outline, &own, &is_known);
            for (import, may_arrive) in model.outline.imports.iter().zip(doubts) {
                let name = import.first.as_str();
                let is_news =
                    foreign.get(name).is_none_or(|earlier| earlier.may_arrive && !may_arrive);
                if is_news && !own.declared.contains(name) {
                    let may_arrive = may_arrive || own.imported.contains(name);
                    foreign.insert(name, Foreign { file, line: import.line, may_arrive });
                }
            }
        }
        foreign.retain(|name, _| is_known(name) || !own.imported.contains(name));
        let in_unlisted = if foreign.keys().all(|name| is_known(name)) {
            HashMap::new()
        } else {
            self.unlisted_names()
        };
        for (name, place) in &foreign {
            let spot = Spot::Line(place.file.as_str(), place.line);
            if is_known(name) {
                self.check_exporter(name, spot, report);
            } else {
                self.add_unknown(name, place, in_unlisted.get(*name).copied(), &own, report);
            }
        }
        self.check_usages(report);
    }

    fn check_exporter(&self, name: &str, spot: Spot<'_>, report: &mut Report<'_>) {
        match (self.reach.exporter(name), standard::exporter(name)) {
            (Some(found), _) if found.is_direct || found.iri.is_standard_library() => {}
            (Some(found), _) => {
                let message = format!(
                    "`{name}` comes from {}, which is used only indirectly",
                    found.iri.short()
                );
                report
                    .warn("indirect-import", spot, message)
                    .run(&["add", found.iri.short(), &found.version], "");
            }
            (None, Some(library)) if self.reach.unknown.is_none() => {
                let message =
                    format!("`{name}` comes from a standard library that no usage reaches");
                report.warn("undeclared-library", spot, message).run(&["add", library.short()], "");
            }
            (None, _) => {}
        }
    }

    fn add_unknown(
        &self,
        name: &str,
        place: &Foreign<'_>,
        unlisted: Option<&str>,
        own: &OwnNames<'_>,
        report: &mut Report<'_>,
    ) {
        let spot = Spot::Line(place.file.as_str(), place.line);
        let lack =
            format!("`{name}` is imported, but no listed file declares it and no usage exports it");
        let doubt = match &self.reach.unknown {
            Some(usage) => Some(format!("it may come from {}, which is not locked", usage.short())),
            None if self.draft.syntax_errors().next().is_some() => {
                Some("it may be in a file that does not lex".to_owned())
            }
            None => place
                .may_arrive
                .then(|| "it may arrive through another import or a supertype".to_owned()),
        };
        let is_early = report.findings.len() < 100;
        let finding = match doubt {
            Some(doubt) => report.warn("doubtful-import", spot, format!("{lack}; {doubt}")),
            None => report.add(Level::Error, "unknown-import", spot, lack),
        };
        if let Some(file) = unlisted {
            finding.run(&["include", &as_argument(file)], "");
        } else if let Some((iri, version)) = (self.nearby)(name) {
            finding.run(&["add", iri.short(), &version], "");
        } else if self.reach.unknown.is_some() {
            finding.run(&["lock"], "");
        } else {
            // Only for the first few, since each is compared with every package.
            let question =
                if is_early { did_you_mean(name, own.packages.iter().copied()) } else { None };
            let otherwise = question
                .map_or(", or correct the name".to_owned(), |question| format!("; or {question}"));
            let otherwise = format!(" and add the project that exports it{otherwise}");
            finding.run(&["search", name], &otherwise).sought = Some(name.to_owned());
        }
    }

    /// The unlisted file that has each top-level name.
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

    fn check_usages(&self, report: &mut Report<'_>) {
        // What was not read may mention anything, and a project with no files may only bundle others.
        if self.draft.files.is_empty() || self.draft.models().count() < self.draft.files.len() {
            return;
        }
        let mentioned: HashSet<_> =
            self.draft.models().flat_map(|(_, model)| &model.outline.mentioned).collect();
        for usage in &self.draft.info.usage {
            let Some(iri) = usage.iri().ok().filter(|iri| !standard::is_implied(iri)) else {
                continue;
            };
            let exports = self.reach.exports_of(&iri);
            if !exports.is_empty() && !exports.iter().any(|name| mentioned.contains(name)) {
                let message =
                    format!("no model file mentions anything that {} exports", iri.short());
                report
                    .warn("unused-usage", Spot::Info(written(usage)), message)
                    .run(&["remove", iri.short()], "");
            }
        }
    }
}

/// For each import, whether its first name could be a member that another import or a supertype brings.
/// Of two unknown wildcards in one body, the first cannot owe its name to the second.
fn may_arrive(outline: &Outline, own: &OwnNames<'_>, is_known: &dyn Fn(&str) -> bool) -> Vec<bool> {
    let mut has_known = vec![false; outline.scopes.len()];
    let mut first_unknown = vec![None::<&str>; outline.scopes.len()];
    for import in outline.imports.iter().filter(|import| own.may_bring_unseen(import)) {
        if is_known(&import.first) || own.imported.contains(import.first.as_str()) {
            has_known[import.scope] = true;
        } else {
            first_unknown[import.scope].get_or_insert(&import.first);
        }
    }
    let (mut is_open, mut is_in_type) = (Vec::<bool>::new(), Vec::<bool>::new());
    for (at, scope) in outline.scopes.iter().enumerate() {
        let from_above =
            scope.parent.is_some_and(|parent| is_open[parent] || first_unknown[parent].is_some());
        is_in_type.push(scope.is_type || scope.parent.is_some_and(|parent| is_in_type[parent]));
        is_open.push(from_above || scope.inherits || has_known[at]);
    }
    let doubt = |import: &Import| {
        // Every type has features from the library, such as `result`, and they are named in lower case.
        is_open[import.scope]
            || (is_in_type[import.scope] && import.first.starts_with(char::is_lowercase))
            || first_unknown[import.scope].is_some_and(|first| first != import.first)
    };
    outline.imports.iter().map(doubt).collect()
}
