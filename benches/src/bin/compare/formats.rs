//! Converts a dependency graph to uv's format, Cargo's format, and a tree index with a catalog.

use kerpin_core::internal::fs::Text;
use kerpin_core::internal::index::{
    CATALOG_FILE, CatalogFile, CatalogProject, SETTINGS_FILE, VersionList,
};
use kerpin_core::{Iri, ProjectInfo};
use kerpin_testkit::fixture::{Layout, Release};
use kerpin_testkit::graph::{Graph, Usages};
use kerpin_testkit::site::{Site, sha256, zip};
use semver::{Op, VersionReq};
use serde_json::json;

/// Whether uv and Cargo would solve the same problem as Kerpin for this graph. Python versions
/// cannot express semver pre-releases, and Cargo can select two major versions of one project.
pub fn is_portable(graph: &Graph) -> bool {
    let mut versions = graph.projects.values().flat_map(|versions| versions.keys());
    let usages =
        graph.projects.values().flat_map(|versions| versions.values()).chain([&graph.root]);
    let is_caret = |text: &String| {
        text.strip_prefix("^1")
            .is_some_and(|rest| rest.bytes().all(|byte| byte == b'.' || byte.is_ascii_digit()))
    };
    versions.all(|version| version.major == 1 && version.pre.is_empty())
        && usages.flat_map(|usages| usages.values()).all(is_caret)
}

fn python_requirements(usages: &Usages) -> Vec<String> {
    let specifier = |constraint: &str| match &VersionReq::parse(constraint).unwrap().comparators[..]
    {
        [] => String::new(),
        [only] if only.op == Op::Caret && only.major > 0 => format!(
            ">={}.{}.{},<{}",
            only.major,
            only.minor.unwrap_or(0),
            only.patch.unwrap_or(0),
            only.major + 1
        ),
        _ => panic!("{constraint} cannot be converted to a Python version specifier"),
    };
    usages.iter().map(|(name, constraint)| format!("{name}{}", specifier(constraint))).collect()
}

/// Builds a Python simple index in JSON, with real wheels and a metadata file for each wheel. Each
/// wheel has one module, which contains `payload`.
pub fn python_index(graph: &Graph, payload: &[u8]) -> Site {
    let mut site = Site::default();
    for (name, versions) in &graph.projects {
        let (module, mut files) = (name.replace('-', "_"), Vec::new());
        for (version, usages) in versions {
            let requires: String = python_requirements(usages)
                .iter()
                .map(|requirement| format!("Requires-Dist: {requirement}\n"))
                .collect();
            let metadata =
                format!("Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{requires}");
            let [metadata_path, wheel_path, record_path] = ["METADATA", "WHEEL", "RECORD"]
                .map(|file| format!("{module}-{version}.dist-info/{file}"));
            let (module_path, record_text) = (
                format!("{module}.py"),
                format!("{module}.py,,\n{metadata_path},,\n{wheel_path},,\n{record_path},,\n"),
            );
            let wheel = zip([
                (module_path.as_str(), payload),
                (&metadata_path, metadata.as_bytes()),
                (&wheel_path, b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"),
                (&record_path, record_text.as_bytes()),
            ]);
            let file = format!("{module}-{version}-py3-none-any.whl");
            files.push(json!({"filename": file, "url": format!("/files/{file}"), "hashes": {"sha256": sha256(&wheel)}, "size": wheel.len(), "core-metadata": {"sha256": sha256(&metadata)}}));
            site.put(format!("files/{file}.metadata"), metadata);
            site.put(format!("files/{file}"), wheel);
        }
        site.put(
            format!("simple/{name}/index.json"),
            json!({"meta": {"api-version": "1.0"}, "name": name, "files": files}).to_string(),
        );
    }
    site
}

pub fn python_project(graph: &Graph) -> Site {
    let text = format!(
        "[project]\nname = 'root'\nversion = '1.0.0'\nrequires-python = '>=3.9'\ndependencies = {:?}\n",
        python_requirements(&graph.root)
    );
    Site([("pyproject.toml".to_owned(), text.into_bytes())].into())
}

/// Builds a Cargo sparse index. The index has no crates to download, so Cargo can only lock.
pub fn cargo_index(graph: &Graph) -> Site {
    let mut site = Site::default();
    site.put("config.json", r#"{"dl": "http://127.0.0.1:9/"}"#);
    for (name, versions) in &graph.projects {
        let dependency = |(name, constraint): (&String, &String)| json!({"name": name, "req": constraint, "features": [], "optional": false, "default_features": true, "target": null, "kind": "normal"});
        let line = |(version, usages): (_, &Usages)| {
            let dependencies: Vec<_> = usages.iter().map(dependency).collect();
            format!(
                "{}\n",
                json!({"name": name, "vers": version, "deps": dependencies, "cksum": sha256(format!("{name}{version}")), "features": {}, "yanked": false})
            )
        };
        site.put(
            format!("{}/{}/{name}", &name[..2], &name[2..4]),
            versions.iter().map(line).collect::<String>(),
        );
    }
    site
}

pub fn cargo_project(graph: &Graph, url: &str) -> Site {
    let dependencies: String =
        graph.root.iter().map(|(name, constraint)| format!("{name} = '{constraint}'\n")).collect();
    let mut site = Site::default();
    site.put("Cargo.toml", format!("[workspace]\n[package]\nname = 'root'\nversion = '1.0.0'\nedition = '2021'\n[dependencies]\n{dependencies}"));
    site.put("src/lib.rs", "");
    site.put(".cargo/config.toml", format!("[source.crates-io]\nreplace-with = 'bench'\n[source.bench]\nregistry = 'sparse+{url}/'\n"));
    site
}

/// Builds an index of `releases` in memory, as `index settings --catalog on` would leave it.
pub fn index_with_catalog(releases: &[Release]) -> Site {
    let mut site = Layout::TreeWithExtras.index(releases);
    let mut lines = Vec::new();
    for (path, bytes) in &site.0 {
        let Some(id) = path.strip_suffix("/versions.json") else { continue };
        let list = VersionList::parse(&Text::decode(bytes, path).unwrap()).unwrap();
        let newest = &list.versions[0];
        let info: ProjectInfo = serde_json::from_slice(
            &site.0[&format!("{id}/{}/.project.json", newest.release.version)],
        )
        .unwrap();
        lines.extend(CatalogProject::line(
            &Iri::from_argument(id).unwrap(),
            &list,
            info,
            newest.exports.clone().unwrap(),
        ));
    }
    site.put(CATALOG_FILE, CatalogFile::pack(lines.iter().map(String::as_str)));
    site.put(SETTINGS_FILE, r#"{"project_digests": true, "catalog": true}"#);
    site
}
