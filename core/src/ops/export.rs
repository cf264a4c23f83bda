//! Implements `export`, which converts the lockfile to a software bill of materials.

use serde_json::{Value, json};

use super::tree::current_graph;
use crate::fs::pretty_json;
use crate::lockfile::{Graph, LockedProject};
use crate::model::{Iri, Location, Source, url_as_iri};
use crate::{Result, Session};

/// Returns a CycloneDX 1.5 JSON document for the lockfile that `lock` would write.
pub async fn export_cyclonedx(session: &Session) -> Result<String> {
    pretty_json(&cyclonedx(&current_graph(session).await?))
}

/// Builds the document. It has no timestamp or serial number, so that the output is reproducible.
fn cyclonedx(graph: &Graph) -> Value {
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
    let others =
        graph.projects.iter().enumerate().filter(|(position, _)| Some(*position) != subject);
    let dependency = |(reference, targets): (&String, &Vec<usize>)| {
        json!({
            "ref": reference,
            "dependsOn": targets.iter().map(|position| &references[*position]).collect::<Vec<_>>(),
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
    let local_iri =
        || Iri::for_local(project.publisher.as_deref().unwrap_or_default(), &project.name);
    format!(
        "{}@{}",
        project.identifiers.first().cloned().unwrap_or_else(local_iri),
        project.version
    )
}

fn component(project: &LockedProject) -> Value {
    let source = project.sources.first();
    let named = project.identifiers.iter().find(|iri| iri.names().is_some()).cloned();
    let named = named.or_else(|| project.own_iri());
    let property =
        |name: &str, value: String| json!({"name": format!("kerpin:{name}"), "value": value});
    let mut properties: Vec<_> =
        project.identifiers.iter().map(|iri| property("identifier", iri.to_string())).collect();
    if let Some(digest) = source.and_then(Source::project_digest) {
        properties.push(property("project_digest", digest.to_string()));
    }
    if let Some(Source::Git { selection, commit, .. }) = source {
        properties.extend(commit.iter().map(|commit| property("git_commit", commit.to_string())));
        for (key, value) in selection.entries() {
            properties.push(property(&format!("git_{key}"), value.to_owned()));
        }
    }
    let link = match (source, source.and_then(Source::location)) {
        (Some(Source::Git { url, .. }), _) => {
            json!([{"type": "vcs", "url": url_as_iri(url.as_str())}])
        }
        (_, Some(location @ Location::Url(url))) if !location.is_placeholder() => {
            json!([{"type": "distribution", "url": url_as_iri(url.as_str())}])
        }
        // Omit local paths, because they are useless on another machine.
        _ => Value::Null,
    };
    let hash =
        source.and_then(|source| source.pin().map(|pin| pin.digest).or(source.project_digest()));
    let mut component = json!({
        "type": "library",
        "bom-ref": reference(project),
        "name": project.name,
        "version": project.version,
        "publisher": project.publisher,
        "purl": named.map(|iri| format!("{iri}@{}", project.version.replace('+', "%2B"))),
        "hashes": hash.map(|digest| json!([{"alg": "SHA-256", "content": digest.hex()}])),
        "externalReferences": link,
        "properties": properties,
    });
    if let Some(fields) = component.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    component
}
