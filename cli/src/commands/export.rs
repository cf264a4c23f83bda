//! `export`: the lockfile as a bill of materials.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use kerpin_core::internal::fs::{pretty_json, write_atomic};
use kerpin_core::{Location, LockedProject, Result, Source};
use serde_json::{Value, json};

use super::tree::{current, graph};
use crate::context::{Context, ResolveArgs};
use crate::graph::Graph;

#[derive(Debug, Args)]
pub(crate) struct Export {
    #[arg(long, value_enum, default_value_t)]
    format: Standard,
    /// Write to FILE in place of stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    resolve: ResolveArgs,
}

#[derive(Debug, Clone, Copy, Default, ValueEnum)]
enum Standard {
    /// CycloneDX 1.5, as JSON
    #[default]
    Cyclonedx,
}

impl Export {
    pub(crate) async fn run(self, context: &Context) -> Result<()> {
        let Standard::Cyclonedx = self.format;
        let document = cyclonedx(&graph(&current(context, &self.resolve).await?));
        match &self.output {
            Some(path) => write_atomic(path, pretty_json(&document)?.as_bytes()),
            None => context.terminal.json(&document),
        }
    }
}

/// It has no time or serial number, so one lockfile always gives the same bytes.
fn cyclonedx(graph: &Graph<'_>) -> Value {
    let references: Vec<_> = graph.projects.iter().map(reference).collect();
    let subject = if let [only] = graph.roots[..] { Some(only) } else { None };
    let mut metadata = json!({
        "tools": {
            "components": [{"type": "application", "name": "kerpin", "version": env!("CARGO_PKG_VERSION")}],
        },
    });
    if let Some(subject) = subject {
        metadata["component"] = component(&graph.projects[subject]);
    }
    let others = graph.projects.iter().enumerate().filter(|(at, _)| Some(*at) != subject);
    let dependency = |(reference, targets): (&String, &Vec<usize>)| {
        json!({
            "ref": reference,
            "dependsOn": targets.iter().map(|at| &references[*at]).collect::<Vec<_>>(),
        })
    };
    json!({
        "bomFormat": "CycloneDX",
        "specVersion": "1.5",
        "version": 1,
        "metadata": metadata,
        "components": others.map(|(_, project)| component(project)).collect::<Vec<_>>(),
        "dependencies": references.iter().zip(&graph.edges).map(dependency).collect::<Vec<_>>(),
    })
}

fn reference(project: &LockedProject) -> String {
    let own = || {
        kerpin_core::Iri::for_local(project.publisher.as_deref().unwrap_or_default(), &project.name)
    };
    format!("{}@{}", project.identifiers.first().cloned().unwrap_or_else(own), project.version)
}

fn component(project: &LockedProject) -> Value {
    let source = project.sources.first();
    let purl = project
        .identifiers
        .iter()
        .find(|iri| iri.names().is_some())
        .map(|iri| format!("{iri}@{}", project.version.replace('+', "%2B")));
    let mut properties: Vec<_> = project
        .identifiers
        .iter()
        .map(|iri| json!({"name": "kerpin:identifier", "value": iri}))
        .collect();
    properties.extend(
        source
            .and_then(Source::project_digest)
            .map(|digest| json!({"name": "kerpin:project_digest", "value": digest})),
    );
    // Paths of this machine mean nothing to a reader of the document.
    let link =
        match source {
            Some(Source::Git { url, commit, .. }) => {
                properties.extend(commit.as_ref().map(
                    |commit| json!({"name": "kerpin:git_commit", "value": commit.to_string()}),
                ));
                Some(json!([{"type": "vcs", "url": url.as_str().replace(' ', "%20")}]))
            }
            other => other
                .and_then(Source::location)
                .filter(|place| matches!(place, Location::Url(_)))
                .map(|url| json!([{"type": "distribution", "url": url.to_string()}])),
        };
    let hash =
        source.and_then(|source| source.pin().map(|pin| pin.digest).or(source.project_digest()));
    let mut component = json!({
        "type": "library",
        "bom-ref": reference(project),
        "name": project.name,
        "version": project.version,
        "publisher": project.publisher,
        "purl": purl,
        "hashes": hash.map(|digest| json!([{"alg": "SHA-256", "content": digest.hex()}])),
        "externalReferences": link,
        "properties": properties,
    });
    component
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|_, value| !value.is_null()));
    component
}
