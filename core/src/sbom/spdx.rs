//! Writes a bill of materials as SPDX 2.3 JSON.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use spdx::{AdditionItem, LicenseItem};

use super::bill::{Bill, Component, Link, PATCHED_NOTE, without_nulls};
use crate::digest::Digest;
use crate::model::{Moment, Source, license_expression};

/// The value with which SPDX says that a fact is not known.
const UNKNOWN: &str = "NOASSERTION";
const DOCUMENT_ID: &str = "SPDXRef-DOCUMENT";

/// The licences that are not on the SPDX list. Each `LicenseRef-` identifier maps to its text.
type CustomLicenses = BTreeMap<String, String>;

pub(crate) fn spdx(bill: &Bill<'_>, created: Moment) -> Value {
    let mut custom_licenses = CustomLicenses::new();
    let (mut packages, mut relationships) = (Vec::new(), Vec::new());
    for (position, component) in bill.components.iter().enumerate() {
        let id = package_id(position);
        packages.push(package(&id, component, &mut custom_licenses));
        if component.is_root {
            relationships.push(relationship(DOCUMENT_ID, "DESCRIBES", &id));
        }
        for dependency in &component.dependencies {
            relationships.push(relationship(&id, "DEPENDS_ON", &package_id(*dependency)));
        }
    }
    let name = match bill.subject() {
        Some(Component { project, .. }) => {
            one_line(&format!("{} {}", project.name, project.version))
        }
        None => "workspace".to_owned(),
    };
    let extracted = |(id, text)| json!({"licenseId": id, "name": UNKNOWN, "extractedText": text});
    let mut document = json!({
        "spdxVersion": "SPDX-2.3",
        "dataLicense": "CC0-1.0",
        "SPDXID": DOCUMENT_ID,
        "name": name,
        "documentNamespace": "",
        "creationInfo": {
            "created": created,
            "creators": [concat!("Tool: kerpin-", env!("CARGO_PKG_VERSION"))],
        },
        "packages": packages,
        "relationships": relationships,
        "hasExtractedLicensingInfos": custom_licenses.into_iter().map(extracted).collect::<Vec<_>>(),
    });
    // The namespace must be unique. A digest is unique, and also reproducible.
    let digest = Digest::of(document.to_string()).hex();
    document["documentNamespace"] = format!("urn:kerpin:spdx:{digest}").into();
    document
}

fn package_id(position: usize) -> String {
    format!("SPDXRef-Package-{}", position + 1)
}

fn relationship(from: &str, kind: &str, to: &str) -> Value {
    json!({"spdxElementId": from, "relationshipType": kind, "relatedSpdxElement": to})
}

fn package(id: &str, component: &Component<'_>, custom_licenses: &mut CustomLicenses) -> Value {
    let reference = |category: &str, kind: &str, locator: &str| json!({"referenceCategory": category, "referenceType": kind, "referenceLocator": locator});
    let mut references = Vec::new();
    references.extend(component.purl().map(|purl| reference("PACKAGE-MANAGER", "purl", &purl)));
    for iri in component.project.identifiers.iter().filter(|iri| iri.names().is_none()) {
        references.push(reference("OTHER", "iri", iri.as_str()));
    }
    let supplier = component.publisher().map(|name| format!("Organization: {}", one_line(name)));
    let license = component.license().map(|text| declared_license(text, custom_licenses));
    // SPDX defines this as the checksum of the package's file, so a directory has none.
    let archive = component.project.sources.first().and_then(Source::pin);
    without_nulls(json!({
        "SPDXID": id,
        "name": one_line(&component.project.name),
        "versionInfo": one_line(&component.project.version),
        "description": component.description(),
        "supplier": supplier.as_deref().unwrap_or(UNKNOWN),
        "homepage": component.website(),
        "downloadLocation": download_location(component).as_deref().unwrap_or(UNKNOWN),
        "sourceInfo": component.is_patched.then_some(PATCHED_NOTE),
        "filesAnalyzed": false,
        "checksums": archive.map(|pin| json!([{"algorithm": "SHA256", "checksumValue": pin.digest.hex()}])),
        "licenseDeclared": license.as_deref().unwrap_or(UNKNOWN),
        "licenseConcluded": UNKNOWN,
        "copyrightText": UNKNOWN,
        "externalRefs": references,
        "primaryPackagePurpose": "LIBRARY",
    }))
}

/// SPDX allows only a web address, or a repository in the form `git+https://HOST/PATH@COMMIT`.
fn download_location(component: &Component<'_>) -> Option<String> {
    let url = match component.link()? {
        Link::Download(url) => return Some(url),
        Link::Repository(url) => url,
    };
    let Source::Git { selection, commit, .. } = component.project.sources.first()? else {
        return None;
    };
    if !["https://", "http://", "ssh://"].iter().any(|scheme| url.starts_with(scheme)) {
        return None;
    }
    let mut location = format!("git+{url}");
    location.extend(commit.iter().map(|commit| format!("@{commit}")));
    location.extend(selection.get("subdirectory").map(|directory| format!("#{directory}")));
    Some(location)
}

/// Returns `text` as an SPDX 2.3 expression, and records the custom licences that it needs.
fn declared_license(text: &str, custom_licenses: &mut CustomLicenses) -> String {
    if let Some(ids) = custom_ids(text) {
        for id in ids {
            let note = format!(
                "The text of this licence is in the project's `LICENSES/{id}.txt`, if the project includes it."
            );
            custom_licenses.insert(id, note);
        }
        return text.to_owned();
    }
    let id = format!("LicenseRef-kerpin-{}", &Digest::of(text).hex()[..16]);
    custom_licenses.insert(id.clone(), text.to_owned());
    id
}

/// Returns the `LicenseRef-` identifiers in `text`, or `None` if a document cannot contain `text`
/// as an expression.
fn custom_ids(text: &str) -> Option<Vec<String>> {
    let mut ids = Vec::new();
    for term in license_expression(text)?.requirements() {
        // Custom exceptions exist only in SPDX 3.
        if matches!(term.req.addition, Some(AdditionItem::Other(_))) {
            return None;
        }
        match &term.req.license {
            LicenseItem::Other(custom) if custom.doc_ref.is_some() => return None,
            LicenseItem::Other(custom) => ids.push(format!("LicenseRef-{}", custom.lic_ref)),
            LicenseItem::Spdx { .. } => {}
        }
    }
    Some(ids)
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
