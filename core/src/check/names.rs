//! Checks that the names in the model files exist, and that each dependency is needed.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use super::dependencies::Dependencies;
use super::fields::target_text;
use super::finding::{Finding, Level, Position, Report};
use crate::authoring::{Draft, names_in};
use crate::model::{Iri, as_argument, did_you_mean, standard};
use crate::outlines::{LockedOutlines, Needed};
use crate::symbols::{
    Access, Answer, Id, Language, Outline, Reference, Resolution, Resolver, Role, is_standard_name,
    quoted, resolver_for,
};

/// Finding a similar name compares it with every name in scope, so only the first findings get a
/// suggestion.
const MAX_SUGGESTIONS: usize = 100;

pub(super) struct NameCheck<'a> {
    pub(super) draft: &'a Draft,
    pub(super) dependencies: &'a Dependencies,
    pub(super) outlines: &'a LockedOutlines,
    pub(super) unlisted: &'a [String],
    /// Returns the IRI and version of a member or locked project that exports a name.
    pub(super) local_exporters: &'a dyn Fn(&str) -> Option<(Iri, String)>,
    /// Whether `kerpin lock` may succeed.
    pub(super) can_lock: bool,
    /// Whether the dependencies have the lowest versions that their constraints allow.
    pub(super) has_lowest_versions: bool,
}

impl NameCheck<'_> {
    /// Returns whether some names were skipped because resolving them took too long.
    pub(super) fn run(&self, report: &mut Report<'_>) -> bool {
        let (files, own): (Vec<_>, Vec<_>) =
            self.draft.models().map(|(file, outline)| (file.as_str(), outline)).unzip();
        self.check_unused_dependencies(&own, report);
        if own.iter().all(|outline| outline.references().next().is_none()) {
            return false;
        }
        let dependencies = self.dependencies;
        let exporter = |name: &str| Some(dependencies.exporter(name)?.iri.clone());
        let Needed { outlines, owners, mut unread, unavailable } =
            self.outlines.needed_by(&own, &[], &exporter);
        unread.names.extend(self.draft.unparsed_exports().cloned());
        unread.has_more =
            dependencies.unknown.is_some() || self.draft.syntax_errors().next().is_some();
        let mut pass = Pass {
            check: self,
            resolver: resolver_for(own.iter().copied().chain(outlines).collect(), unread),
            own_names: own.iter().flat_map(|outline| names_at_any_depth(outline)).collect(),
            files,
            owners,
            unavailable,
            reported: HashSet::new(),
            unlisted_names: OnceCell::new(),
        };
        for (file, outline) in own.iter().enumerate() {
            pass.check_file(file, outline, report);
        }
        pass.resolver.has_hit_limit()
    }

    fn check_unused_dependencies(&self, own: &[&Outline], report: &mut Report<'_>) {
        // A file that was not parsed could refer to any dependency. A project with no files may
        // exist only to group its dependencies.
        if self.draft.files.is_empty() || own.len() < self.draft.files.len() {
            return;
        }
        let references = own.iter().flat_map(|outline| outline.references());
        let mentioned: HashSet<&str> =
            references.flat_map(|(_, it)| &it.segments).map(|name| &**name).collect();
        for usage in &self.draft.info.usage {
            let Some(iri) = usage.iri().ok().filter(|iri| !standard::is_implied(iri)) else {
                continue;
            };
            let exports = self.dependencies.exports_of(&iri);
            if !exports.is_empty() && !exports.iter().any(|name| mentioned.contains(name.as_str()))
            {
                let message =
                    format!("no model file refers to a name that {} exports", iri.short());
                report
                    .warn("unused-usage", Position::Info(target_text(usage)), message)
                    .suggest_command(&["remove", iri.short()], "");
            }
        }
    }
}

/// Returns the names that `outline` declares, and the names that it imports from a namespace.
fn names_at_any_depth(outline: &Outline) -> impl Iterator<Item = &str> {
    let imports = outline.references().filter(|(_, it)| is_import(it) && it.segments.len() > 1);
    let imported = imports.filter_map(|(_, import)| import.segments.last()).map(|name| &**name);
    outline.elements.iter().flat_map(|element| element.declared_names()).chain(imported)
}

fn is_import(reference: &Reference) -> bool {
    matches!(reference.role, Role::Import(_))
}

/// One pass over the references of a project.
struct Pass<'a> {
    check: &'a NameCheck<'a>,
    resolver: Resolver<'a>,
    own_names: HashSet<&'a str>,
    /// The paths of the project's own files, which are the first files of the resolver.
    files: Vec<&'a str>,
    /// The project of each of the resolver's further files.
    owners: Vec<Iri>,
    unavailable: Vec<Iri>,
    /// The first names that have a finding. Each gets one finding, however often it is used.
    reported: HashSet<&'a str>,
    unlisted_names: OnceCell<HashMap<String, &'a str>>,
}

/// A reference in one of the project's own files.
#[derive(Clone, Copy)]
struct Site<'a> {
    from: Id,
    reference: &'a Reference,
    position: Position<'a>,
}

/// What the imports and aliases of one file mean for its other references.
#[derive(Default)]
struct FileImports<'a> {
    has_broken_wildcard: bool,
    /// The names that a broken import or alias was meant to provide.
    broken_names: HashSet<&'a str>,
    /// The dependencies that have a wildcard import.
    wildcard_sources: HashSet<Iri>,
}

impl<'a> Pass<'a> {
    fn check_file(&mut self, file: usize, outline: &'a Outline, report: &mut Report<'_>) {
        let path = self.files[file];
        let sites = outline.references().map(|(element, reference)| Site {
            from: Id { file, element },
            reference,
            position: Position::Line(path, reference.line),
        });
        let (links, others): (Vec<_>, Vec<_>) =
            sites.partition(|it| is_import(it.reference) || it.reference.role == Role::Alias);
        let mut imports = FileImports::default();
        for site in links {
            self.check_import_or_alias(site, &mut imports, report);
        }
        for site in others {
            self.check_other_reference(site, &imports, report);
        }
    }

    fn resolve(&mut self, site: Site<'_>) -> Resolution {
        self.resolver.resolve(site.from, site.reference, site.reference.qualified_length)
    }

    fn check_import_or_alias(
        &mut self,
        site: Site<'a>,
        imports: &mut FileImports<'a>,
        report: &mut Report<'_>,
    ) {
        let (element, resolution) = (self.resolver.element(site.from), self.resolve(site));
        let has_wildcard = element.is_wildcard_import();
        let first = &*site.reference.segments[0];
        let is_exported = self.check.dependencies.exporter(first).is_some()
            || standard::exporter(first).is_some();
        if is_import(site.reference) && !self.own_names.contains(first) {
            if is_exported && self.reported.insert(first) {
                self.check_exporter(first, site.position, report);
            } else if resolution.answer == Answer::Unknown && resolution.found_segments == 0 {
                self.add_doubtful(site, report);
            }
        }
        match &resolution.answer {
            Answer::Found(found) if has_wildcard => {
                imports
                    .wildcard_sources
                    .extend(found.iter().find_map(|id| self.dependency_of(*id)));
            }
            Answer::Missing => {
                imports.has_broken_wildcard |= has_wildcard;
                imports.broken_names.extend(element.effective_name());
                self.add_missing(site, &resolution, report);
            }
            _ => {}
        }
    }

    fn check_other_reference(
        &mut self,
        site: Site<'a>,
        imports: &FileImports<'_>,
        report: &mut Report<'_>,
    ) {
        let reference = site.reference;
        let first = &*reference.segments[0];
        // A single name is checked only if it probably comes from a dependency.
        let is_imported_type = !imports.wildcard_sources.is_empty()
            && matches!(reference.role, Role::Type | Role::Supertype)
            && reference.segments.len() == 1;
        let is_qualified = reference.qualified_length > 1 || reference.is_global;
        let is_skipped = matches!(reference.role, Role::Unrecognized | Role::Argument);
        if is_skipped || !(is_qualified || is_imported_type) {
            return;
        }
        let resolution = self.resolve(site);
        // One broken import must not cause a finding for each name that it was meant to provide.
        let is_explained = resolution.found_segments == 0
            && (imports.has_broken_wildcard || imports.broken_names.contains(first));
        if resolution.answer != Answer::Missing || is_explained {
            return;
        }
        if is_qualified {
            self.add_missing(site, &resolution, report);
        } else {
            let sources = &imports.wildcard_sources;
            let only_source = sources.iter().next().filter(|_| sources.len() == 1);
            self.add_missing_type(site, only_source, report);
        }
    }

    /// Returns the dependency that declares `id`, unless that is a standard library.
    fn dependency_of(&self, id: Id) -> Option<Iri> {
        let owner = self.owners.get(id.file.checked_sub(self.files.len())?)?;
        (!owner.is_standard_library()).then(|| owner.clone())
    }

    fn label(&self, dependency: &Iri) -> String {
        let version = self.check.dependencies.version_at_any_depth(dependency);
        format!("{} {}", dependency.short(), version.unwrap_or_default())
    }

    fn check_exporter(&self, name: &str, position: Position<'_>, report: &mut Report<'_>) {
        let dependencies = self.check.dependencies;
        match (dependencies.exporter(name), standard::exporter(name)) {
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
            (None, Some(library)) if dependencies.unknown.is_none() => {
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

    fn describe_first_name(&self, reference: &Reference) -> String {
        let name = &*reference.segments[0];
        let verb = if is_import(reference) { "imported" } else { "used" };
        if self.own_names.contains(name) {
            return format!("`{name}` is {verb}, but it is not in scope here");
        }
        format!("`{name}` is {verb}, but no listed file declares it and no dependency exports it")
    }

    /// Reports an import whose first name is neither found nor certainly missing.
    fn add_doubtful(&mut self, site: Site<'a>, report: &mut Report<'_>) {
        let (name, draft) = (&*site.reference.segments[0], self.check.draft);
        if draft.meta.index.contains_key(name) || !self.reported.insert(name) {
            return;
        }
        let reason = match (&self.check.dependencies.unknown, self.unavailable.first()) {
            (Some(usage), _) => format!("come from {}, which is not locked", usage.short()),
            _ if draft.syntax_errors().next().is_some() => {
                "be declared in a file that has a syntax error".to_owned()
            }
            (_, Some(iri)) => format!("come from {}, which is not installed", iri.short()),
            _ => "come from another import or from a supertype".to_owned(),
        };
        let message =
            format!("{}. The name may {reason}", self.describe_first_name(site.reference));
        let may_suggest = report.findings.len() < MAX_SUGGESTIONS;
        let finding = report.warn("doubtful-import", site.position, message);
        if !self.suggest_provider(name, finding) {
            if self.unavailable.is_empty() {
                self.suggest_search(site, may_suggest, finding);
            } else {
                finding.suggest_command(&["sync"], "");
            }
        }
    }

    fn add_missing(&mut self, site: Site<'a>, resolution: &Resolution, report: &mut Report<'_>) {
        let code = if is_import(site.reference) { "unknown-import" } else { "unknown-name" };
        let may_suggest = report.findings.len() < MAX_SUGGESTIONS;
        let name = &*site.reference.segments[resolution.found_segments];
        if resolution.found_segments == 0 {
            if self.reported.insert(name) {
                let message = self.describe_first_name(site.reference);
                let finding = report.add(Level::Error, code, site.position, message);
                if !self.suggest_provider(name, finding) {
                    self.suggest_search(site, may_suggest, finding);
                }
            }
            return;
        }
        let namespaces = &resolution.namespaces;
        let dependency = namespaces.iter().find_map(|id| self.dependency_of(*id));
        let mut namespace = format!("`{}`", site.reference.prefix(resolution.found_segments));
        if let Some(dependency) = &dependency {
            namespace += &format!(" in {}", self.label(dependency));
        }
        if matches!(self.resolver.member(namespaces, name, Access::All), Answer::Found(_)) {
            let message = format!("`{}` is a private member of {namespace}", quoted(name));
            let fix = "use a public name instead, or make this name public";
            return report.add(Level::Error, code, site.position, message).set_fix(fix);
        }
        let message = format!("`{}` is not a member of {namespace}", quoted(name));
        let question = self.similar_member(name, namespaces, Access::Visible, may_suggest);
        let finding = report.add(Level::Error, code, site.position, message);
        self.suggest_correction(question, dependency.as_ref(), finding);
    }

    /// Reports a type or supertype that no wildcard import provides. `source` is the dependency that
    /// those imports come from, if there is only one.
    fn add_missing_type(&mut self, site: Site<'a>, source: Option<&Iri>, report: &mut Report<'_>) {
        let name = &*site.reference.segments[0];
        // A name such as `Real` is not the concern of a dependency, even if its import is missing.
        if is_standard_name(name) {
            return;
        }
        let origin = source.map_or("your dependencies".to_owned(), |source| self.label(source));
        let message = format!(
            "`{}` is not in scope, and the imports from {origin} do not provide it",
            quoted(name)
        );
        let (scopes, may_suggest) = (self.scopes_of(site), report.findings.len() < MAX_SUGGESTIONS);
        let question = self.similar_member(name, &scopes, Access::All, may_suggest);
        let finding = report.add(Level::Error, "unknown-name", site.position, message);
        self.suggest_correction(question, source, finding);
    }

    /// Returns the innermost scopes around a reference. Deeper nesting gets worse suggestions.
    fn scopes_of(&self, site: Site<'_>) -> Vec<Id> {
        const MAX_SCOPES: usize = 16;
        let owner = |id: &Id| self.resolver.universe.owner(*id);
        std::iter::successors(owner(&site.from), owner).take(MAX_SCOPES).collect()
    }

    fn similar_member(
        &mut self,
        name: &str,
        namespaces: &[Id],
        access: Access,
        may_suggest: bool,
    ) -> Option<String> {
        // A very short name is similar to every other short name.
        if !may_suggest || name.len() < 3 {
            return None;
        }
        let Answer::Found(members) = self.resolver.members(namespaces, access) else { return None };
        let elements = members.iter().map(|id| self.resolver.element(*id));
        did_you_mean(name, elements.flat_map(|element| element.declared_names()))
    }

    fn suggest_correction(
        &self,
        question: Option<String>,
        dependency: Option<&Iri>,
        finding: &mut Finding,
    ) {
        let fix = match (dependency.map(Iri::short), question) {
            (Some(project), _) if self.check.has_lowest_versions => {
                format!("raise the constraint on {project} to the first version that has this name")
            }
            (_, Some(question)) => question,
            (Some(project), None) => {
                format!("fix the name, or use a version of {project} that has this name")
            }
            (None, None) => "fix the name".to_owned(),
        };
        finding.set_fix(fix);
    }

    /// Suggests a file or a known project that provides the top-level `name`, if there may be one.
    fn suggest_provider(&self, name: &str, finding: &mut Finding) -> bool {
        let NameCheck { dependencies, draft, local_exporters, can_lock, .. } = self.check;
        if let Some(file) = self.unlisted_names().get(name) {
            finding.suggest_command(&["include", &as_argument(file)], "");
        } else if let Some((iri, version)) = local_exporters(name) {
            finding.suggest_command(&["add", iri.short(), &version], "");
            if dependencies.unknown.is_none() && draft.syntax_errors().next().is_none() {
                finding.undeclared_name = Some(name.to_owned());
            }
        } else if dependencies.unknown.is_some() {
            finding.suggest_lock(*can_lock);
        } else {
            return false;
        }
        true
    }

    fn suggest_search(&mut self, site: Site<'_>, may_suggest: bool, finding: &mut Finding) {
        let name = &*site.reference.segments[0];
        if self.own_names.contains(name) {
            return finding.set_fix("write the qualified name, import the name here, or fix the alias or import that has this name");
        }
        let mut question = None;
        if may_suggest {
            question = did_you_mean(name, self.resolver.universe.top_level_names())
                .or_else(|| did_you_mean(name, self.check.dependencies.exported_names()))
                .or_else(|| self.similar_member(name, &self.scopes_of(site), Access::All, true));
        }
        let suffix = question.unwrap_or_else(|| "fix the name".to_owned());
        let suffix = format!(" and add the project that exports it, or {suffix}");
        let words: &[&str] =
            if name.starts_with('-') { &["search", "--", name] } else { &["search", name] };
        finding.suggest_command(words, &suffix).missing_name = Some(name.to_owned());
    }

    /// Maps each top-level name of the unlisted files to the file that declares it.
    fn unlisted_names(&self) -> &HashMap<String, &'a str> {
        self.unlisted_names.get_or_init(|| {
            let mut names = HashMap::new();
            for file in self.check.unlisted {
                let Some(language) = Language::of(file) else { continue };
                let path = self.check.draft.directory.join(file);
                for name in names_in(&path, language).unwrap_or_default() {
                    names.insert(name, file.as_str());
                }
            }
            names
        })
    }
}
