//! Renders the page at an address for the server, or all pages of a directory for a static site.

use kerpin_core::Result;

use super::changes::changes;
use super::contents::{Contents, LargeModelPermit, Parsed, Unavailable, is_damaged};
use super::context::Context;
use super::dependents::Dependents;
use super::files::{file_list, file_page, has_own_page};
use super::lists;
use super::model::{self, ModelPages};
use super::overview::{Subject, overview, removed_project};
use super::project::{Project, Release};
use crate::address::{Address, ProjectPage, ReleasePage};

/// Once the pages of a release's files have this many bytes, further files are not shown. A small
/// archive could otherwise fill a disk with pages.
const MAX_FILE_PAGES_SIZE: usize = 64 << 20;

/// Renders the page at `address`, or returns `None` if there is no such page.
///
/// `search` is the text and the page number of a search, which only the front page uses.
pub(crate) fn render(
    context: &Context<'_>,
    address: &Address,
    search: (&str, usize),
) -> Result<Option<String>> {
    let read = |directory| {
        let summary = context.catalog.in_directory(directory);
        summary.map(|summary| Project::read(context, summary)).transpose()
    };
    Ok(match address {
        Address::Front => Some(lists::results(context, search.0, search.1)),
        Address::Publishers => Some(lists::publishers(context)),
        Address::Publisher(name) => {
            let projects = lists::by_publisher(context.catalog).remove(name.as_str());
            projects.map(|projects| lists::publisher(context, name, &projects))
        }
        Address::Project(directory, page) => match (read(directory)?, *page) {
            (Some(project), ProjectPage::Overview) => Some(project_overview(context, &project)?.0),
            (Some(project), ProjectPage::Dependents(number)) => {
                let dependents = Dependents::of(context, &project);
                (number <= dependents.pages()).then(|| dependents.page(context, &project, number))
            }
            (None, _) => None,
        },
        Address::Release(directory, version, page) => {
            let Some(project) = read(directory)? else { return Ok(None) };
            let Some(release) = project.releases().find(|it| it.version() == version) else {
                return Ok(None);
            };
            release_page(context, release, page)?
        }
    })
}

/// Returns a project's page, and whether it is incomplete because an archive is damaged.
pub(super) fn project_overview(
    context: &Context<'_>,
    project: &Project<'_>,
) -> Result<(String, bool)> {
    let Some(release) = project.best() else {
        return Ok((removed_project(context, project), false));
    };
    let mut contents = Contents::open(context, release)?;
    let page = overview(context, release, Subject::Project, &mut contents)?;
    Ok((page, is_damaged(&contents)))
}

/// Returns the path and the page of each file that has a page of its own.
fn file_pages(contents: &Contents) -> Vec<(String, ReleasePage)> {
    let files = contents.files.iter().filter(|(path, _)| has_own_page(path));
    files.filter_map(|(path, file)| Some((path.clone(), file.page.clone()?))).collect()
}

fn release_page(
    context: &Context<'_>,
    release: Release<'_>,
    page: &ReleasePage,
) -> Result<Option<String>> {
    let (mut permit, mut contents) =
        (LargeModelPermit::default(), Contents::open(context, release)?);
    Ok(match page {
        ReleasePage::Overview => Some(overview(context, release, Subject::Release, &mut contents)?),
        ReleasePage::Files => Some(file_list(context, release, &contents)),
        ReleasePage::File(_) => contents.ok().and_then(|mut contents| {
            let (path, _) = file_pages(&contents).into_iter().find(|(_, it)| it == page)?;
            Some(file_page(context, release, &mut contents, &path, true))
        }),
        ReleasePage::Model(number) => match Parsed::read(contents, release, &mut permit) {
            Ok(parsed) => {
                let pages = ModelPages::of(&parsed.model);
                (*number <= pages.count())
                    .then(|| pages.page(context, release, &parsed.contents, *number))
            }
            Err(reason) => (*number == 1).then(|| model::unavailable(context, release, &reason)),
        },
        ReleasePage::Names => {
            let parsed = Parsed::read(contents, release, &mut permit).ok();
            parsed.and_then(|parsed| ModelPages::of(&parsed.model).names(context, release))
        }
        ReleasePage::Changes => {
            let parsed = Parsed::read(contents, release, &mut permit);
            Some(changes(context, release, &parsed, &mut permit)?.0)
        }
    })
}

/// Passes each page of `release` to `write`, except for the overview.
///
/// Returns the overview, and whether any page is incomplete because an archive is damaged.
pub(super) fn release_pages(
    context: &Context<'_>,
    release: Release<'_>,
    write: &mut dyn FnMut(String, &str) -> Result<()>,
) -> Result<(String, bool)> {
    let mut contents = Contents::open(context, release)?;
    let overview = overview(context, release, Subject::Release, &mut contents)?;
    write(ReleasePage::Files.file_name(), &file_list(context, release, &contents))?;
    if let Ok(contents) = &mut contents {
        let mut size = 0;
        for (path, page) in file_pages(contents) {
            let html = file_page(context, release, contents, &path, size < MAX_FILE_PAGES_SIZE);
            size += html.len();
            write(page.file_name(), &html)?;
        }
    }
    let (mut permit, has_damaged_file) = (LargeModelPermit::default(), is_damaged(&contents));
    let parsed = Parsed::read(contents, release, &mut permit);
    match &parsed {
        Ok(parsed) => {
            let pages = ModelPages::of(&parsed.model);
            for number in 1..=pages.count() {
                let html = pages.page(context, release, &parsed.contents, number);
                write(ReleasePage::Model(number).file_name(), &html)?;
            }
            if let Some(html) = pages.names(context, release) {
                write(ReleasePage::Names.file_name(), &html)?;
            }
        }
        Err(reason) => {
            write(
                ReleasePage::Model(1).file_name(),
                &model::unavailable(context, release, reason),
            )?;
        }
    }
    let (html, is_previous_damaged) = changes(context, release, &parsed, &mut permit)?;
    write(ReleasePage::Changes.file_name(), &html)?;
    Ok((
        overview,
        has_damaged_file || parsed.err() == Some(Unavailable::Damaged) || is_previous_damaged,
    ))
}
