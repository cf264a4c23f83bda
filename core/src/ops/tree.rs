//! Implements `tree` and `why`. Both show the lockfile that `lock` would write, without writing it.

use std::collections::HashMap;

use crate::fs::LockPurpose;
use crate::lockfile::{Graph, LockedProject, find_locked};
use crate::model::Source;
use crate::resolve::{Locked, ResolveRequest, WorkspaceContext};
use crate::{Result, Session};

/// The options of [`tree`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TreeOptions {
    /// The locked project to start from, instead of the user's own projects.
    pub project: Option<String>,
    /// Make the edges point from each project to its dependents, instead of its dependencies.
    pub invert: bool,
}

/// Returns the dependency graph of the locked projects.
pub async fn tree(session: &Session, options: &TreeOptions) -> Result<Graph> {
    let mut graph = current_graph(session).await?;
    if options.invert {
        graph = graph.inverted();
    }
    match &options.project {
        Some(typed) => graph.roots = vec![position(&graph, typed)?],
        None if options.invert => graph.roots = graph.entry_points(),
        None => {}
    }
    Ok(graph)
}

/// Removes the standard libraries from the result of [`tree`], and returns how many were removed.
///
/// Nothing is removed if `options` asks for the tree of a standard library.
pub fn hide_standard_libraries(graph: &mut Graph, options: &TreeOptions) -> usize {
    // A workspace member can replace a standard library, and is then the user's own project.
    let is_hidden: Vec<_> = graph
        .projects
        .iter()
        .map(|project| project.is_standard() && !project.is_editable())
        .collect();
    if options.project.is_some() && graph.roots.iter().any(|root| is_hidden[*root]) {
        return 0;
    }
    let count = graph.reachable().into_iter().filter(|project| is_hidden[*project]).count();
    for (from, targets) in graph.edges.iter_mut().enumerate() {
        targets.retain(|to| !is_hidden[from] && !is_hidden[*to]);
    }
    // The roots of an inverted tree are the projects without dependencies, and those have changed.
    if options.invert && options.project.is_none() && count > 0 {
        graph.roots = graph.entry_points().into_iter().filter(|root| !is_hidden[*root]).collect();
    }
    count
}

/// The chains of dependencies that lead to a project.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Chains {
    /// The dependency graph. The other fields contain positions in its `projects`.
    pub graph: Graph,
    /// The project that the chains lead to.
    pub project: usize,
    /// The chains, shortest first. Each chain starts at one of the user's own projects.
    pub chains: Vec<Vec<usize>>,
}

/// Explains why a project is locked, with one shortest chain through each of its direct dependents.
///
/// This does not return all chains, because their number can grow exponentially.
pub async fn why(session: &Session, typed: &str) -> Result<Chains> {
    let mut graph = current_graph(session).await?;
    let project = position(&graph, typed)?;
    let dependents = std::mem::take(&mut graph.inverted().edges[project]);
    // Remove the project's own edges for the search, so that no chain passes through the project.
    let dependencies = std::mem::take(&mut graph.edges[project]);
    let predecessors = graph.predecessors(&graph.roots);
    graph.edges[project] = dependencies;

    let mut chains = Vec::new();
    for dependent in dependents
        .into_iter()
        .filter(|dependent| *dependent != project && predecessors[*dependent].is_some())
    {
        let mut chain = Graph::chain(&predecessors, dependent);
        chain.push(project);
        chains.push(chain);
    }
    if graph.roots.contains(&project) {
        chains.push(vec![project]);
    }
    chains.sort_by_key(Vec::len);
    Ok(Chains { graph, project, chains })
}

async fn current_graph(session: &Session) -> Result<Graph> {
    graph_of(&WorkspaceContext::enter(session, LockPurpose::Read).await?).await
}

/// Returns the graph of the lockfile that `lock` would write.
pub(super) async fn graph_of(context: &WorkspaceContext<'_>) -> Result<Graph> {
    let locked = context.lock(&ResolveRequest::default()).await?;
    context.report_unchecked_constraints(&locked);
    if locked.is_new {
        context.session.progress().warning(
            "the lockfile is missing or out of date, so this shows what `kerpin lock` would write",
        );
    }
    Ok(locked_graph(context, locked))
}

/// Returns the graph of `locked`, with the user's own projects as its roots.
pub(super) fn locked_graph(context: &WorkspaceContext<'_>, locked: Locked) -> Graph {
    let Locked { mut lockfile, members, .. } = locked;
    let is_member = |project: &LockedProject| matches!(project.sources.first(), Some(Source::Editable(directory)) if members.contains(directory));
    identify_projects_with_shared_names(&mut lockfile.projects);
    let mut graph = Graph::new(lockfile, is_member);
    graph.is_of_workspace = context.workspace.is_declared;
    let is_patched = |position: &usize| graph.projects[*position].is_patched(&context.config);
    graph.patched = (0..graph.projects.len()).filter(is_patched).collect();
    graph
}

/// Gives members an identifier if they share a name, because JSON output otherwise refers to a
/// member without dependents by its name.
fn identify_projects_with_shared_names(projects: &mut [LockedProject]) {
    let mut by_name = HashMap::<_, Vec<_>>::new();
    for project in projects.iter_mut().filter(|project| project.identifiers.is_empty()) {
        by_name.entry(project.name.clone()).or_default().push(project);
    }
    for project in by_name.into_values().filter(|projects| projects.len() > 1).flatten() {
        project.identifiers.extend(project.own_iri());
    }
}

fn position(graph: &Graph, typed: &str) -> Result<usize> {
    let found = find_locked(&graph.projects, typed)?;
    Ok(graph.projects.iter().position(|project| project == found).unwrap_or_default())
}
