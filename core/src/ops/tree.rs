//! `tree` and `why`. They write nothing, and show the lockfile as `lock` would leave it.

use crate::fs::LockPurpose;
use crate::lockfile::{Graph, LockedProject, find_locked};
use crate::model::Source;
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::{Result, Session};

/// For [`tree`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TreeOptions {
    /// The locked project to start from, in place of the user's own.
    pub project: Option<String>,
    /// Point from each project to its users, in place of its usages.
    pub invert: bool,
}

/// The graph of the locked projects.
pub async fn tree(session: &Session, options: &TreeOptions) -> Result<Graph> {
    let mut graph = current_graph(session).await?;
    if options.invert {
        graph = graph.inverted();
    }
    match &options.project {
        Some(typed) => graph.roots = vec![position(&graph, typed)?],
        None if options.invert => graph.roots = graph.tops(),
        None => {}
    }
    Ok(graph)
}

/// How a project comes to be used.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Chains {
    /// What the positions refer to.
    pub graph: Graph,
    /// The project that was asked about.
    pub project: usize,
    /// Each leads from one of the user's own projects to it; the shortest comes first.
    pub chains: Vec<Vec<usize>>,
}

/// One shortest chain of usages through each direct user; all chains could be exponentially many.
pub async fn why(session: &Session, typed: &str) -> Result<Chains> {
    let mut graph = current_graph(session).await?;
    let project = position(&graph, typed)?;
    let users = std::mem::take(&mut graph.inverted().edges[project]);
    // No chain may pass through the project on its way there.
    let usages = std::mem::take(&mut graph.edges[project]);
    let before = graph.predecessors(&graph.roots);
    graph.edges[project] = usages;

    let mut chains = Vec::new();
    for user in users.into_iter().filter(|user| *user != project && before[*user].is_some()) {
        let mut chain = vec![project];
        chain.extend(std::iter::successors(Some(user), |at| before[*at].filter(|from| from != at)));
        chain.reverse();
        chains.push(chain);
    }
    if graph.roots.contains(&project) {
        chains.push(vec![project]);
    }
    chains.sort_by_key(Vec::len);
    Ok(Chains { graph, project, chains })
}

pub(super) async fn current_graph(session: &Session) -> Result<Graph> {
    let context = WorkspaceContext::enter(session, LockPurpose::Read).await?;
    let locked = context.lock(&ResolveRequest::default()).await?;
    context.report_unchecked_constraints(&locked);
    let Locked { lockfile, is_new, members, .. } = locked;
    if is_new {
        session.progress().warning(
            "the lockfile is missing or out of date; this shows what `kerpin lock` would write",
        );
    }
    let is_member = |project: &LockedProject| matches!(project.sources.first(), Some(Source::Editable(directory)) if members.contains(directory));
    Ok(Graph::new(lockfile, is_member))
}

fn position(graph: &Graph, typed: &str) -> Result<usize> {
    let found = find_locked(&graph.projects, typed)?;
    Ok(graph.projects.iter().position(|project| project == found).unwrap_or_default())
}
