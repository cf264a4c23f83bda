//! Implements `export`, which converts the lockfile to a software bill of materials.

use std::collections::HashMap;

use super::sync::should_install;
use super::tree::graph_of;
use crate::fs::{LockPurpose, pretty_json};
use crate::locked_info::locked_infos;
use crate::lockfile::Graph;
use crate::model::{Moment, ProjectInfo, Source};
use crate::resolve::WorkspaceContext;
use crate::sbom::{self, Bill};
use crate::{Result, Session};

/// The format of a bill of materials.
#[derive(Debug, Clone, Copy, Default)]
pub enum ExportFormat {
    /// CycloneDX 1.5 JSON.
    #[default]
    CycloneDx,
    /// SPDX 2.3 JSON.
    Spdx,
    /// A table with one row for each project.
    Csv,
}

/// The options of [`export`].
#[derive(Debug, Clone, Default)]
pub struct ExportOptions {
    /// The format of the document.
    pub format: ExportFormat,
    /// Describe only the current member and its dependencies, instead of the whole workspace.
    pub only_member: bool,
}

/// Returns a CycloneDX 1.5 JSON document for the lockfile that `lock` would write.
pub async fn export_cyclonedx(session: &Session) -> Result<String> {
    export(session, &ExportOptions::default()).await
}

/// Returns a bill of materials for the lockfile that `lock` would write.
pub async fn export(session: &Session, options: &ExportOptions) -> Result<String> {
    let context = WorkspaceContext::enter(session, LockPurpose::Read).await?;
    let mut graph = graph_of(&context).await?;
    if options.only_member {
        let member = Source::Editable(context.workspace.current()?.to_owned());
        graph.roots.retain(|root| graph.projects[*root].sources.contains(&member));
    } else if graph.roots.len() > 1 && !context.workspace.is_at_root() {
        session.progress().notice(
            "Exporting the whole workspace. To export only this member and its dependencies, pass \
             `--member`",
        );
    }
    let bill = Bill::new(&graph, read_infos(&context, &graph).await?);
    match options.format {
        ExportFormat::CycloneDx => pretty_json(&sbom::cyclonedx(&bill)),
        ExportFormat::Spdx => pretty_json(&sbom::spdx(&bill, Moment::of_publishing()?)),
        ExportFormat::Csv => Ok(sbom::csv(&bill)),
    }
}

/// Reads the manifests of the projects to export, keyed by position in `graph`.
///
/// A failure is only a warning, so that a lockfile can still be exported after its indexes are gone.
async fn read_infos(
    context: &WorkspaceContext<'_>,
    graph: &Graph,
) -> Result<HashMap<usize, ProjectInfo>> {
    let mut positions = graph.reachable();
    positions.retain(|position| should_install(context, &graph.projects[*position]));
    let projects: Vec<_> = positions.iter().map(|position| &graph.projects[*position]).collect();
    let (mut infos, mut failures) = (HashMap::new(), Vec::new());
    for (position, outcome) in positions.into_iter().zip(locked_infos(context, &projects).await?) {
        match outcome {
            Ok(info) => drop(infos.insert(position, info)),
            Err(error) => failures.push((position, error)),
        }
    }
    if let Some((position, error)) = failures.first() {
        let others = match failures.len() - 1 {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        context.session.progress().warning(&format!(
            "the export has no licence or description for {}{others}: {}",
            graph.label(*position),
            error.one_line()
        ));
    }
    Ok(infos)
}
