//! Builds the pages that list the projects which depend on a project.

use kerpin_core::Status;
use kerpin_core::internal::model::best_release;
use kerpin_terminal::count;
use maud::html;

use super::context::Context;
use super::lists::unfetched_notice;
use super::project::{Project, Tab};
use super::widgets::{badges, constraint, cut, pager};
use crate::address::{Address, ProjectPage};
use crate::catalog::Dependent;

const PER_PAGE: usize = 100;

/// One release of each dependent project: the best among its releases that have the dependency.
pub(super) struct Dependents<'a>(Vec<Dependent<'a>>);

impl<'a> Dependents<'a> {
    pub(super) fn of(context: &Context<'a>, project: &Project<'_>) -> Self {
        let all = context.catalog.dependents(project.iri());
        let by_project = all.chunk_by(|a, b| a.project.iri == b.project.iri);
        Self(by_project.filter_map(|it| best_release(it, |it| it.release)).copied().collect())
    }

    pub(super) fn pages(&self) -> usize {
        self.0.len().div_ceil(PER_PAGE).max(1)
    }

    /// Renders the page `number`, which must be from 1 to [`Self::pages`].
    pub(super) fn page(
        &self,
        context: &Context<'_>,
        project: &Project<'_>,
        number: usize,
    ) -> String {
        let link = |address: Address| context.frame.link(&address);
        let content = html! {
            (project.heading(context, project.best(), Tab::Dependents))
            h2 { "Dependents" }
            (unfetched_notice(context))
            @if self.0.is_empty() {
                p { "No project in this index depends on this project." }
            } @else {
                p.hint { "This project is a dependency of " (count(self.0.len(), "project")) " in this index." }
                ul.rows {
                    @for Dependent { project, release, requirement } in self.0.iter().skip((number - 1) * PER_PAGE).take(PER_PAGE) {
                        li {
                            (context.project_name(&project.iri)) " "
                            a.version href=(link(Address::release(&project.iri, &release.version))) { (release.version) }
                            @if release.status == Status::Available { " " span.badge.plain { (release.status) } }
                            (badges(release))
                            @if project.shown.as_ref().is_some_and(|it| it.version != release.version) {
                                " " span.badge.plain { "not its latest release" }
                            }
                            " " span.muted { "requires " (constraint(requirement)) }
                        }
                    }
                }
            }
            (pager(number, self.pages(), |number| link(project.address(ProjectPage::Dependents(number)))))
        };
        context.frame.page(&format!("Dependents · {}", cut(project.summary.title())), &content)
    }
}
