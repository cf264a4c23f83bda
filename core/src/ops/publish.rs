//! Implements `publish`, which selects, checks and sends archives.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::OnceLock;

use super::check::{CheckOptions, check_members};
use crate::authoring::contents_of;
use crate::check::Finding;
use crate::kpar::Topic;
use crate::model::Iri;
use crate::publish::{
    Batch, Candidate, Delivery, Destination, PublishOptions, Published, Review, ReviewOptions,
    Reviewer, SelectedArchive, Selection, ServerDestination, TrustedPublishing, select,
    validate_all,
};
use crate::workspace::Workspace;
use crate::{Error, ErrorKind, Result, Session};

/// What [`publish_to`] publishes, and how.
#[derive(Debug, Clone)]
pub struct PublishRequest {
    /// The archives to publish.
    pub selection: Selection,
    /// The expectations for each archive.
    pub review: ReviewOptions,
    /// Publish nothing if `check --strict` would fail, or if an archive is out of date.
    pub strict: bool,
    /// How to send the archives.
    pub options: PublishOptions,
}

/// Publishes archives to any kind of index. No archive is sent unless every archive passes the
/// checks. `report` receives the result for each release.
pub async fn publish_to(
    session: &Session,
    destination: &mut dyn Destination,
    request: &PublishRequest,
    report: &(dyn Fn(&Published) + Sync),
) -> Result<()> {
    let (workspace, archives) = select(session, &request.selection)?;
    let mut batch = Batch::of(archives.len());
    let mut candidates = validate_all(archives, &mut batch).await?;
    let reviews = review_all(session, workspace.as_ref(), &candidates, request, &mut batch);
    if matches!(request.selection, Selection::Workspace) {
        // The members are released together, so they must accept each other's versions.
        for finding in
            reviews.iter().flat_map(|it| &it.findings).filter(|it| it.code == "unresolved")
        {
            let Finding { file, line, message, fix, .. } = finding;
            batch.add(Error::input(format!("{file}:{line}: {message}")).hint(fix));
        }
    }
    batch.require_no_errors()?;
    if request.strict {
        require_no_findings(session, workspace.as_ref(), &candidates, &reviews).await?;
    }
    let has_several = candidates.len() > 1;
    for (candidate, review) in candidates.iter_mut().zip(reviews) {
        warn_about_validation(session, candidate);
        candidate.has_reported_clash = review.findings.iter().any(|it| it.code == "name-clash");
        // Without a project, a finding's path does not show which archive it is about.
        let needs_prefix = has_several && candidate.member.is_none();
        let prefix = if needs_prefix { format!("{}: ", candidate.label()) } else { String::new() };
        review.warn(&prefix, session.progress());
    }
    let (options, is_strict, progress) = (&request.options, request.strict, session.progress());
    let workspace = workspace.as_ref();
    Delivery { destination, options, is_strict, workspace, progress, report }.run(candidates).await
}

fn warn_about_validation(session: &Session, candidate: &Candidate) {
    for problem in candidate.warnings() {
        session.progress().warning(&format!("{}: {problem}", candidate.path.display()));
    }
}

fn review_all(
    session: &Session,
    workspace: Option<&Workspace>,
    candidates: &[Candidate],
    request: &PublishRequest,
    batch: &mut Batch,
) -> Vec<Review> {
    let mut reviewer = Reviewer::new(session, workspace, &request.review);
    let members: BTreeSet<_> = candidates.iter().filter_map(|it| it.member.as_ref()).collect();
    reviewer.is_for_workspace =
        members.len() > 1 || workspace.is_some_and(|it| it.current.is_none());
    let mut reviews = Vec::new();
    for Candidate { path, contents, member, .. } in candidates {
        reviews.push(
            batch.record(reviewer.review(path, contents, member.as_deref())).unwrap_or_default(),
        );
    }
    reviews
}

/// Applies `--strict`. An archive that has a project is checked as `check --strict` would check it.
async fn require_no_findings(
    session: &Session,
    workspace: Option<&Workspace>,
    candidates: &[Candidate],
    reviews: &[Review],
) -> Result<()> {
    let mut error = Error::input("nothing was published, because `--strict` allows no warnings");
    let (mut problems, mut members) = (Vec::new(), BTreeSet::new());
    for (candidate, review) in candidates.iter().zip(reviews) {
        problems.extend(review.other_problems.iter().cloned());
        if let Some(directory) = &candidate.member {
            members.insert(directory.as_path());
            continue;
        }
        let label = candidate.label();
        session.progress().notice(&format!(
            "The project of {label} is not in the current directory, so its dependencies are not resolved"
        ));
        problems.extend(review.findings.iter().map(|it| format!("{label}: {}", it.one_line())));
        // `check` reads a directory, so it has no findings about how an archive is packed.
        let warnings = candidate.warnings().filter(|problem| problem.topic != Topic::Files);
        problems.extend(warnings.map(|problem| format!("{label}: {problem}")));
    }
    if let Some(workspace) = workspace.filter(|_| !members.is_empty()) {
        let members = Vec::from_iter(members);
        let checked = check_members(session, workspace, &members, &CheckOptions::default()).await?;
        problems.extend(checked.findings.iter().map(|finding| finding.one_line()));
        if checked.findings.iter().any(|finding| finding.code == "unresolved") {
            error = error.hint(
                "`--index` names only the index to publish to; to resolve from an index, configure it in \
                 `sysand.toml` or `SYSAND_INDEX`",
            );
        }
    }
    if problems.is_empty() {
        return Ok(());
    }
    Err(error.listing(problems).hint("fix these problems, or publish without `--strict`"))
}

/// Checks `archive` for likely mistakes before it is published.
///
/// Fails if the archive has an unexpected version, or has no model file although its project does.
/// Also prints the findings of [`check`](fn@super::check) as warnings.
///
/// If the project's publisher and name do not form an IRI, returns its IRI from the workspace.
pub fn review(session: &Session, archive: &Path, options: &ReviewOptions) -> Result<Option<Iri>> {
    // Ignore an unreadable archive, because the validation that runs next reports it.
    let Some(contents) = contents_of(&session.directory().join(archive)) else { return Ok(None) };
    let (workspace, mut archives) = select(session, &Selection::Paths(vec![archive.to_owned()]))?;
    let Some(SelectedArchive { path, member, iri }) = archives.pop() else { return Ok(None) };
    let reviewer = Reviewer::new(session, workspace.as_ref(), options);
    reviewer.review(&path, &contents, member.as_deref())?.warn("", session.progress());
    Ok(if contents.manifest().info.iri().is_some() { None } else { iri })
}

/// Calls [`publish_with`] without trusted publishing.
#[deprecated(note = "use `publish_with`; this function sets `TrustedPublishing::Never`")]
pub async fn publish(
    session: &Session,
    address: &str,
    archive: &Path,
    dry_run: bool,
) -> Result<Published> {
    let options = PublishOptions {
        dry_run,
        trusted_publishing: TrustedPublishing::Never,
        ..PublishOptions::default()
    };
    publish_with(session, address, archive, &options).await
}

/// Validates `archive` and uploads it to the index at `address`.
///
/// The index must have an API, as `kerpin index serve --tokens` does. To write to a directory or a
/// bucket directly, use the `kerpin-index` crate. Publishing the same bytes twice succeeds, with
/// [`Publication::AlreadyThere`](super::Publication::AlreadyThere).
///
/// This does not compare the archive with its project. Call [`review`] for that.
pub async fn publish_with(
    session: &Session,
    address: &str,
    archive: &Path,
    options: &PublishOptions,
) -> Result<Published> {
    let mut batch = Batch::of(1);
    let selected = SelectedArchive::without_project(session.directory().join(archive));
    let candidates = validate_all(vec![selected], &mut batch).await?;
    batch.require_no_errors()?;
    for candidate in &candidates {
        warn_about_validation(session, candidate);
    }
    let published = OnceLock::new();
    let delivery = Delivery {
        destination: &mut ServerDestination::new(session, address, options)?,
        options,
        is_strict: false,
        workspace: None,
        progress: session.progress(),
        report: &|result| drop(published.set(result.clone())),
    };
    delivery.run(candidates).await?;
    published
        .into_inner()
        .ok_or_else(|| Error::new(ErrorKind::Internal, "the upload had no result"))
}
