//! Builds test releases, and indexes of those releases in each layout.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use crate::site::{Site, sha256};

/// Converts `publisher/name` to an IRI. An `id` that is already an IRI is returned unchanged.
pub fn iri(id: &str) -> String {
    if id.contains(':') { id.to_owned() } else { format!("pkg:sysand/{id}") }
}

/// Returns the project's directory in a tree index.
pub fn directory(id: &str) -> String {
    if id.contains(':') { format!("_iri/{}", sha256(id)) } else { id.to_owned() }
}

/// One version of a project, with one model file that exports one symbol.
#[derive(Debug, Clone)]
pub struct Release {
    pub id: String,
    pub version: String,
    pub usages: Vec<Value>,
    pub symbol: String,
    /// The model files.
    pub models: BTreeMap<String, Vec<u8>>,
    /// Files that `.meta.json` does not list.
    pub others: BTreeMap<String, Vec<u8>>,
    pub status: Option<(&'static str, &'static str)>,
    pub description: Option<String>,
    pub license: Option<String>,
}

/// Parses a release such as `acme/brakes 1.0.0`. Dependencies may follow, separated by semicolons:
/// `acme/brakes 1.0.0; acme/units ^1.2; urn:x:y`.
pub fn release(text: &str) -> Release {
    let mut parts = text.split("; ");
    let (id, version) = parts.next().unwrap().split_once(' ').unwrap();
    let symbol: String =
        id.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    Release {
        id: id.to_owned(),
        version: version.to_owned(),
        usages: parts.map(usage).collect(),
        models: [(
            "model.sysml".to_owned(),
            format!("package {symbol};\n// {version}\n").into_bytes(),
        )]
        .into(),
        others: BTreeMap::new(),
        symbol,
        status: None,
        description: None,
        license: Some("MIT".to_owned()),
    }
}

pub fn releases(texts: &[&str]) -> Vec<Release> {
    texts.iter().copied().map(release).collect()
}

/// Parses a dependency such as `acme/units ^1.2`.
pub fn usage(text: &str) -> Value {
    match text.split_once(' ') {
        Some((id, constraint)) => json!({"resource": iri(id), "versionConstraint": constraint}),
        None => json!({"resource": iri(text)}),
    }
}

impl Release {
    pub fn with_status(self, status: &'static str, reason: &'static str) -> Self {
        Self { status: Some((status, reason)), ..self }
    }

    pub fn with_license(self, license: Option<&str>) -> Self {
        Self { license: license.map(str::to_owned), ..self }
    }

    pub fn with_model(mut self, name: &str, bytes: impl Into<Vec<u8>>) -> Self {
        self.models.insert(name.to_owned(), bytes.into());
        self
    }

    /// Replaces the model with `text`, which declares the top-level name `symbol`.
    pub fn exporting(self, symbol: &str, text: &str) -> Self {
        Self { symbol: symbol.to_owned(), ..self.with_model("model.sysml", text) }
    }

    pub fn with_other(mut self, name: &str, bytes: impl Into<Vec<u8>>) -> Self {
        self.others.insert(name.to_owned(), bytes.into());
        self
    }

    /// Returns the contents of `.project.json`, with the keys in canonical order.
    pub fn info(&self) -> Value {
        let name = self.id.rsplit(['/', ':']).next().unwrap();
        let publisher = self
            .id
            .split_once('/')
            .filter(|_| !self.id.contains(':'))
            .map(|(publisher, _)| publisher);
        let mut info = json!({"name": name, "publisher": publisher, "description": self.description, "version": self.version, "license": self.license, "usage": self.usages});
        info.as_object_mut().unwrap().retain(|_, value| !value.is_null() && *value != json!([]));
        info
    }

    pub fn meta(&self) -> Value {
        let checksum: Map<_, _> = self
            .models
            .iter()
            .map(|(name, bytes)| {
                (name.clone(), json!({"value": sha256(bytes), "algorithm": "SHA256"}))
            })
            .collect();
        json!({"index": {&self.symbol: "model.sysml"}, "created": "2026-01-01T00:00:00Z", "checksum": checksum})
    }

    pub fn project_digest(&self) -> String {
        sha256(format!("{}{}", self.info(), self.meta()))
    }

    pub fn files(&self) -> Site {
        let mut files =
            Site([self.models.clone(), self.others.clone()].into_iter().flatten().collect());
        files.put(".project.json", format!("{:#}\n", self.info()));
        files.put(".meta.json", format!("{:#}\n", self.meta()));
        files
    }

    pub fn kpar(&self) -> Vec<u8> {
        self.files().zipped()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// A tree index with only the five required fields.
    Tree,
    /// A tree index with Kerpin's extra fields and the `project_digests` setting.
    TreeWithExtras,
    /// A tree index as sysand writes it, with no `project_digest`.
    TreeWithoutDigests,
    LegacyArchives,
    LegacyDirectories,
}

impl Layout {
    pub const ALL: [Self; 5] = [
        Self::Tree,
        Self::TreeWithExtras,
        Self::TreeWithoutDigests,
        Self::LegacyArchives,
        Self::LegacyDirectories,
    ];

    pub fn is_legacy(self) -> bool {
        matches!(self, Self::LegacyArchives | Self::LegacyDirectories)
    }

    /// Builds an index of `releases`, which must be ordered from oldest to newest.
    pub fn index(self, releases: &[Release]) -> Site {
        let mut projects = BTreeMap::<_, Vec<_>>::new();
        for release in releases {
            projects.entry(release.id.as_str()).or_default().push(release);
        }
        if self.is_legacy() { self.legacy(&projects) } else { self.tree(&projects) }
    }

    fn tree(self, projects: &BTreeMap<&str, Vec<&Release>>) -> Site {
        let mut site = Site::default();
        for (id, releases) in projects {
            let entries: Vec<_> =
                releases.iter().rev().map(|release| self.entry(release, &mut site)).collect();
            site.put(
                format!("{}/versions.json", directory(id)),
                format!("{:#}\n", json!({"versions": entries})),
            );
        }
        let listed: Vec<_> = projects.keys().map(|id| json!({"iri": iri(id)})).collect();
        site.put("index.json", format!("{:#}\n", json!({"projects": listed})));
        if self == Self::TreeWithExtras {
            site.put("sysand-index-config.json", r#"{"project_digests": true}"#);
        }
        site
    }

    /// Adds the release's files to `site`, and returns the release's entry for `versions.json`.
    fn entry(self, release: &Release, site: &mut Site) -> Value {
        let mut files = release.files();
        let kpar = files.zipped();
        let mut entry = json!({"version": release.version, "usage": release.usages});
        if self != Self::TreeWithoutDigests {
            entry["project_digest"] = format!("sha256:{}", release.project_digest()).into();
        }
        entry["kpar_size"] = kpar.len().into();
        entry["kpar_digest"] = format!("sha256:{}", sha256(&kpar)).into();
        if self == Self::TreeWithExtras {
            let info = release.info();
            entry["name"] = info["name"].clone();
            info.get("publisher")
                .into_iter()
                .for_each(|publisher| entry["publisher"] = publisher.clone());
            entry["exports"] = json!([release.symbol]);
        }
        if let Some((status, reason)) = release.status {
            (entry["status"], entry["reason"]) = (status.into(), reason.into());
        }
        if release.status.is_none_or(|(status, _)| status != "removed") {
            files.0.retain(|name, _| name == ".project.json" || name == ".meta.json");
            files.put("project.kpar", kpar);
            site.mount(&format!("{}/{}", directory(&release.id), release.version), files);
        }
        entry
    }

    fn legacy(self, projects: &BTreeMap<&str, Vec<&Release>>) -> Site {
        let mut site = Site::default();
        site.put("entries.txt", projects.keys().map(|id| iri(id) + "\n").collect::<String>());
        for (id, releases) in projects {
            let directory = sha256(iri(id));
            site.put(
                format!("{directory}/versions.txt"),
                releases.iter().map(|release| format!("{}\n", release.version)).collect::<String>(),
            );
            for release in releases {
                let name = format!("{directory}/{}.kpar", release.version);
                match self {
                    Self::LegacyDirectories => site.mount(&name, release.files()),
                    _ => site.put(name, release.kpar()),
                }
            }
        }
        site
    }
}
