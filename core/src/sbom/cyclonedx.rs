//! Writes a bill of materials as CycloneDX 1.5 JSON.

use serde_json::{Value, json};

use super::bill::{Bill, Component, Link, PATCHED_NOTE, without_nulls};
use crate::model::{Source, license_expression};

/// Builds the document. It has no timestamp or serial number, so that the output is reproducible.
pub(crate) fn cyclonedx(bill: &Bill<'_>) -> Value {
    let mut metadata = json!({
        "tools": {
            "components": [{"type": "application", "name": "kerpin", "version": env!("CARGO_PKG_VERSION")}],
        },
    });
    let subject = bill.subject();
    if let Some(subject) = subject {
        metadata["component"] = describe(subject);
    }
    let references: Vec<_> = bill.components.iter().map(reference).collect();
    let (mut components, mut dependencies) = (Vec::new(), Vec::new());
    for (component, reference) in bill.components.iter().zip(&references) {
        if !component.is_root || subject.is_none() {
            components.push(describe(component));
        }
        let targets: Vec<_> = component.dependencies.iter().map(|at| &references[*at]).collect();
        dependencies.push(json!({"ref": reference, "dependsOn": targets}));
    }
    json!({
        "bomFormat": "CycloneDX",
        "specVersion": "1.5",
        "version": 1,
        "metadata": metadata,
        "components": components,
        "dependencies": dependencies,
    })
}

fn reference(component: &Component<'_>) -> String {
    format!("{}@{}", component.iri(), component.project.version)
}

fn describe(component: &Component<'_>) -> Value {
    let mut links = Vec::new();
    match component.link() {
        Some(Link::Repository(url)) => links.push(json!({"type": "vcs", "url": url})),
        Some(Link::Download(url)) => links.push(json!({"type": "distribution", "url": url})),
        None => {}
    }
    links.extend(component.website().map(|url| json!({"type": "website", "url": url})));
    without_nulls(json!({
        "type": "library",
        "bom-ref": reference(component),
        "name": component.project.name,
        "version": component.project.version,
        "description": component.description(),
        "publisher": component.publisher(),
        "supplier": component.publisher().map(|name| json!({"name": name})),
        "licenses": component.license().map(licenses),
        "purl": component.purl(),
        "hashes": component.digest().map(|digest| json!([{"alg": "SHA-256", "content": digest.hex()}])),
        "externalReferences": (!links.is_empty()).then_some(links),
        "pedigree": component.is_patched.then(|| json!({"notes": PATCHED_NOTE})),
        "properties": properties(component),
    }))
}

/// Even a single licence is written as an expression, because a reader rejects the whole document
/// if an `id` is newer than its own list of licences.
fn licenses(declared: &str) -> Value {
    match license_expression(declared) {
        Some(_) => json!([{"expression": declared}]),
        None => json!([{"license": {"name": declared}}]),
    }
}

fn properties(component: &Component<'_>) -> Vec<Value> {
    let property =
        |name: &str, value: String| json!({"name": format!("kerpin:{name}"), "value": value});
    let (identifiers, source) = (&component.project.identifiers, component.project.sources.first());
    let mut properties: Vec<_> =
        identifiers.iter().map(|iri| property("identifier", iri.to_string())).collect();
    if let Some(digest) = source.and_then(Source::project_digest) {
        properties.push(property("project_digest", digest.to_string()));
    }
    if let Some(Source::Git { selection, commit, .. }) = source {
        properties.extend(commit.iter().map(|commit| property("git_commit", commit.to_string())));
        for (key, value) in selection.entries() {
            properties.push(property(&format!("git_{key}"), value.to_owned()));
        }
    }
    properties
}
