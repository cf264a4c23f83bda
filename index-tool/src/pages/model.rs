//! Builds the pages that list a release's packages and declarations, with their documentation.

use std::collections::HashSet;

use kerpin_core::internal::browse::{Declaration, ReleaseModel, highlight, quoted};
use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::contents::{Contents, Unavailable};
use super::context::Context;
use super::files::highlighted;
use super::project::{Release, Tab};
use super::widgets::{as_sentence, cut, omitted_count, pager};
use crate::address::ReleasePage;

/// A page ends after this many declarations, or after this many bytes of their texts.
const DECLARATIONS_PER_PAGE: usize = 1_500;
const TEXT_PER_PAGE: usize = 400 << 10;
const PACKAGES_SHOWN: usize = 300;
const NAMES_SHOWN: usize = 10_000;
const ERRORS_SHOWN: usize = 10;
/// Deeper declarations get no further indentation, so that they stay readable on a phone.
const MAX_INDENTATION: usize = 5;

/// The declarations of a model, split into pages.
pub(super) struct ModelPages<'a> {
    model: &'a ReleaseModel,
    /// The declarations of each page. There is at least one page.
    pages: Vec<Vec<Declaration<'a>>>,
}

/// Returns the `id` of the declaration that has the qualified `name`.
fn anchor(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b':').remove(b'_');
    format!("name-{}", utf8_percent_encode(name, ESCAPED))
}

/// Returns a link to the top-level name `export`.
pub(super) fn export_link(context: &Context<'_>, release: Release<'_>, export: &str) -> String {
    let page = context.frame.link(&release.address(ReleasePage::Model(1)));
    format!("{page}#{}", anchor(&quoted(export)))
}

pub(super) fn unavailable(
    context: &Context<'_>,
    release: Release<'_>,
    reason: &Unavailable,
) -> String {
    let content = html! { (reason.notice("the model")) p { (release.download_link(context)) } };
    release.page(context, Tab::Model, "Model", &content)
}

impl<'a> ModelPages<'a> {
    pub(super) fn of(model: &'a ReleaseModel) -> Self {
        let (mut pages, mut page, mut size) = (Vec::new(), Vec::new(), 0);
        for declaration in model.declarations() {
            if page.len() >= DECLARATIONS_PER_PAGE || size >= TEXT_PER_PAGE {
                pages.push(std::mem::take(&mut page));
                size = 0;
            }
            size += declaration.signature.len() + declaration.documentation.len();
            page.push(declaration);
        }
        pages.push(page);
        Self { model, pages }
    }

    pub(super) fn count(&self) -> usize {
        self.pages.len()
    }

    /// Renders the page `number`, which must be from 1 to [`Self::count`].
    pub(super) fn page(
        &self,
        context: &Context<'_>,
        release: Release<'_>,
        contents: &Contents,
        number: usize,
    ) -> String {
        let link = |number| context.frame.link(&release.address(ReleasePage::Model(number)));
        let declarations = self.pages.get(number - 1).map_or(&[][..], Vec::as_slice);
        let mut names = HashSet::new();
        let errors: Vec<_> = self.model.errors().collect();
        let list = html! {
            @for declaration in declarations {
                @let name = declaration.name.as_deref().filter(|name| names.insert(*name));
                (row(declaration, name, contents.link(context, release, declaration.file)))
            }
        };
        let content = html! {
            @for error in errors.iter().take(ERRORS_SHOWN) {
                p.notice.damaged { "The declarations of one file are not shown. " (as_sentence(&cut(error))) }
            }
            (omitted_count(errors.len().saturating_sub(ERRORS_SHOWN)))
            @if declarations.is_empty() {
                @if errors.is_empty() { p { "This release has no public declarations." } }
            } @else {
                @if self.count() > 1 {
                    p.hint {
                        "This is page " (number) " of " (self.count()) ". To find a name, use "
                        a href=(context.frame.link(&release.address(ReleasePage::Names))) { "the list of all names" } "."
                    }
                }
                div.columns.with-contents {
                    nav aria-label="Packages" { (self.packages(&mut names, &link)) }
                    div { (list) (pager(number, self.count(), link)) }
                }
            }
        };
        release.page(context, Tab::Model, "Model", &content)
    }

    /// Renders the list of the packages and their members. A model on one page needs no such list.
    pub(super) fn names(&self, context: &Context<'_>, release: Release<'_>) -> Option<String> {
        if self.count() == 1 {
            return None;
        }
        let mut names = Vec::new();
        for (declarations, number) in self.pages.iter().zip(1..) {
            let page = ReleasePage::Model(number).file_name();
            for declaration in declarations.iter().filter(|it| is_major(it)) {
                names.extend(declaration.name.as_deref().map(|name| (name, page.clone())));
            }
        }
        names.sort();
        let content = html! {
            h2 { "All names" }
            p.hint { "These are the packages, the definitions, and the members of the top-level packages." }
            ul.names {
                @for (name, page) in names.iter().take(NAMES_SHOWN) { li { a href={ (page) "#" (anchor(name)) } { (name) } } }
            }
            (omitted_count(names.len().saturating_sub(NAMES_SHOWN)))
        };
        Some(release.page(context, Tab::Model, "All names", &content))
    }

    /// Renders the table of contents. `names` are the names that have an anchor on this page.
    fn packages<'b>(
        &'b self,
        names: &mut HashSet<&'b str>,
        link: &dyn Fn(usize) -> String,
    ) -> Markup {
        let mut listed = Vec::new();
        for (declarations, number) in self.pages.iter().zip(1..) {
            for declaration in declarations.iter().filter(|it| it.depth == 0 || it.is_package) {
                listed.extend(
                    declaration.name.as_deref().map(|name| (name, declaration.depth, number)),
                );
            }
        }
        html! {
            h2 { "Packages" }
            ul {
                @for (name, depth, number) in listed.iter().take(PACKAGES_SHOWN) {
                    // A link to an export leads to the first page. For a package on another page,
                    // that link ends at this entry.
                    @let id = names.insert(name).then(|| anchor(name));
                    li.{ "depth-" (depth.min(&MAX_INDENTATION)) } id=[id] {
                        a href={ (link(*number)) "#" (anchor(name)) } { (name.rsplit("::").next().unwrap_or(name)) }
                    }
                }
            }
            (omitted_count(listed.len().saturating_sub(PACKAGES_SHOWN)))
        }
    }
}

/// Whether a reader is likely to look for `declaration` by its name.
fn is_major(declaration: &Declaration<'_>) -> bool {
    let is_near_top = declaration.depth < 2 && declaration.name.is_some();
    declaration.is_package || declaration.is_definition || is_near_top
}

fn row(declaration: &Declaration<'_>, name: Option<&str>, source: Option<String>) -> Markup {
    let Declaration { depth, signature, documentation, file, line, .. } = declaration;
    let code = html! { code { @for (kind, text) in highlight(file, signature) { (highlighted(kind, text)) } } };
    html! {
        div.declaration.major[is_major(declaration)].{ "depth-" (depth.min(&MAX_INDENTATION)) } id=[name.map(anchor)] {
            div.signature {
                @if *depth == 0 { h2 { (code) } } @else { (code) }
                @if let Some(source) = source { " " a href={ (source) "#L" (line) } { "Source" } }
            }
            @for paragraph in documentation.split("\n\n").filter(|it| !it.trim().is_empty()) {
                p { (paragraph.trim()) }
            }
        }
    }
}
