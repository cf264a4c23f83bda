//! Tests Kerpin against the reference material: test vectors, the OMG's archives and the graphs.

mod models;

use std::path::PathBuf;

use kerpin_core::{Digest, Iri, Manifest};
use kerpin_testkit::external::shared_directory;
use kerpin_testkit::graph::{Graph, locked_versions};
use serde_json::{Value, json};

use crate::support::*;

fn vectors(name: &str) -> Vec<Value> {
    let cases: Vec<Value> = serde_json::from_slice(
        &std::fs::read(shared_directory().join(format!("vectors/{name}.json"))).unwrap(),
    )
    .unwrap();
    assert!(!cases.is_empty());
    cases
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Returns the IRI, the archive path and the expected digests of each standard library.
fn corpus() -> Vec<(String, PathBuf, Value)> {
    let digests = vectors("omg-digests");
    let library = |library: Value| {
        let file = format!(
            "{}-{}.kpar",
            text(&library["name"]).replace(' ', "_"),
            text(&library["version"])
        );
        (
            text(&library["iri"]).to_owned(),
            shared_directory().join("corpus/omg").join(&file),
            digests.iter().find(|vector| vector["file"] == file).unwrap().clone(),
        )
    };
    vectors("standard-libraries").into_iter().map(library).collect()
}

#[test]
fn project_digests_match_the_test_vectors() {
    for case in vectors("project-digest") {
        let file = |name: &str| text(&case["files"][name]);
        let manifest = Manifest::new(
            serde_json::from_str(file(".project.json")).unwrap(),
            serde_json::from_str(file(".meta.json")).unwrap(),
        );
        let digest = manifest.project_digest(|name| Some(Digest::of(file(name)))).unwrap();
        assert_eq!(digest.current.to_string(), case["project_digest"], "{}", case["case"]);
        assert_eq!(
            digest.earlier.to_string(),
            *case.get("earlier_form").unwrap_or(&case["project_digest"]),
            "{}",
            case["case"]
        );
    }
}

#[test]
fn iri_directories_match_the_test_vectors() {
    for case in vectors("iri-folders") {
        let found =
            Iri::parse(text(&case["iri"])).ok().map(|iri| (iri.to_string(), iri.index_folder()));
        assert_eq!(
            found,
            case.get("normalized")
                .map(|normal| (text(normal).to_owned(), text(&case["folder"]).to_owned())),
            "{case}"
        );
    }
}

#[test]
fn standard_library_lock_entries_match_the_test_vectors_and_sysand() {
    let libraries = vectors("standard-libraries");
    let sandbox = Sandbox::new(
        &[],
        &libraries.iter().map(|library| text(&library["iri"])).collect::<Vec<_>>(),
    );
    sandbox.run("lock --no-index").ok();
    let lock = sandbox.toml("app/sysand-lock.toml");
    for library in &libraries {
        let expected = json!({"name": library["name"], "version": library["version"], "exports": library["exports"], "identifiers": [library["iri"]], "usages": library["usages"]});
        assert!(lock["project"].as_array().unwrap().contains(&expected), "{expected}");
    }
    sandbox.sysand("lock").ok();
    assert_eq!(sandbox.toml("app/sysand-lock.toml"), lock);
}

#[test]
fn omg_archives_have_the_expected_digests_and_install_from_either_tools_index() {
    let corpus = corpus();
    for tool in [Sandbox::sysand, Sandbox::run] {
        let sandbox = Sandbox::empty();
        tool(&sandbox, "index init --index-root ../index").ok();
        for (iri, archive, _) in &corpus {
            sandbox.write("library.kpar", std::fs::read(archive).unwrap());
            tool(
                &sandbox,
                &format!("index add {iri} --kpar-path ../library.kpar --index-root ../index"),
            )
            .ok()
            .never_says("warning");
        }
        sandbox.uses(&corpus.iter().map(|(iri, ..)| iri.as_str()).collect::<Vec<_>>());
        sandbox.run("sync --include-std").ok().never_says("warning").says("10 added");
        sandbox.run("verify").ok().says("10 projects");
        assert_eq!(sandbox.models().0.len(), 94);

        // Sync and update through a mirror, without contacting the origin or changing the lockfile.
        sandbox.index("repair").ok();
        let lock = sandbox.read("app/sysand-lock.toml");
        sandbox.run("index mirror {url} --index-root ../mirror").ok();
        let mirror = Server::of_directory(sandbox.path("mirror"));
        sandbox.server.take_lines();
        let through_mirror = format!("--include-std --no-cache --default-index {}", mirror.url());
        sandbox
            .run(&format!("sync --locked --reinstall {through_mirror}"))
            .ok()
            .says("a mirror of");
        sandbox.run(&format!("update {through_mirror}")).ok();
        assert_eq!(sandbox.server.take_lines(), [""; 0]);
        assert_eq!(sandbox.read("app/sysand-lock.toml"), lock);

        // Compare the index and the lockfile with the test vectors.
        for (iri, _, vector) in &corpus {
            let entry =
                &sandbox.json(&format!("index/_iri/{}/versions.json", sha256(iri)))["versions"][0];
            for field in ["version", "project_digest", "kpar_size", "kpar_digest"] {
                assert_eq!(entry[field], vector[field], "{iri}");
            }
            assert!(["project_digest", "kpar_digest"].iter().all(|field| {
                lock.contains(&text(&vector[field]).replace("sha256:", &format!("{field} = \"")))
            }));
        }
    }
}

#[test]
fn include_finds_the_same_names_as_sysand_in_every_omg_file() {
    for (iri, archive, _) in corpus() {
        let [by_kerpin, by_sysand] = [Sandbox::run, Sandbox::sysand].map(|tool| {
            let sandbox = Sandbox::empty();
            zip::ZipArchive::new(std::fs::File::open(&archive).unwrap())
                .unwrap()
                .extract(sandbox.path("app"))
                .unwrap();
            sandbox.uses(&[]);
            let files = sandbox.tree("app");
            tool(
                &sandbox,
                &format!(
                    "include {}",
                    files
                        .names()
                        .into_iter()
                        .filter(|name| name.ends_with("ml"))
                        .collect::<Vec<_>>()
                        .join(" ")
                ),
            )
            .ok();
            sandbox.json("app/.meta.json")["index"].clone()
        });
        assert!(
            by_kerpin == by_sysand && by_kerpin != json!({}),
            "{iri}: {by_kerpin} and {by_sysand}"
        );
    }
}

#[test]
fn locking_the_reference_graphs_prefetches_at_most_one_unused_release_per_project() {
    for name in ["crates", "medium"] {
        let (sandbox, graph) = (
            Sandbox::empty(),
            Graph::load(&shared_directory().join(format!("graphs/{name}.json.gz"))),
        );
        let server = Server::of_site(Layout::Tree.index(&graph.releases()));
        graph.root_project().files().write(&sandbox.path("app"));
        sandbox.run(&format!("lock --default-index {}", server.url())).ok();
        let (solution, lines) =
            (locked_versions(&sandbox.path("app/sysand-lock.toml")), server.take_lines());
        graph.check(&solution);
        // The minimum is each version list that the solver may need, and two manifests for each
        // selected release.
        let listings = lines.iter().filter(|line| line.ends_with("/versions.json")).count();
        let minimum = listings + 2 * solution.len() + 1;
        // An unused prefetch costs two manifests, and the catalog costs one more request.
        assert!(
            lines.len() <= minimum + 2 * listings + 1,
            "{} requests, but the minimum is {minimum}",
            lines.len()
        );
        assert!(name == "crates" || (graph.is_newest(&solution) && minimum == 901));
    }
}

#[test]
fn check_accepts_the_omg_libraries_and_reports_a_misspelt_import() {
    for (_, archive, _) in corpus() {
        let sandbox = Sandbox::new(&[], &[]);
        zip::ZipArchive::new(std::fs::File::open(&archive).unwrap())
            .unwrap()
            .extract(sandbox.path("lib"))
            .unwrap();
        sandbox.run("-C ../lib check").ok().never_says("unresolved");
        sandbox.write("lib/Extra.sysml", "package Extra { import ScalarValeus::*; }");
        sandbox.run("-C ../lib check --fix").fails(1).says("found 1 error");
    }
}
