//! Tests an index's catalog: it saves requests, never changes a result, and is kept up to date.

use fastrand::Rng;
use kerpin_testkit::graph::Graph;

use crate::support::*;

const CATALOG: &str = "index/catalog.jsonl.gz";
const CHAIN: [&str; 4] =
    ["acme/top 1.0.0; acme/mid ^1", "acme/mid 1.0.0; acme/low", "acme/low 1.0.0", "acme/low 1.1.0"];

fn with_catalog(published: &[Release], usages: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with(Layout::TreeWithExtras, published, usages);
    sandbox.index("settings --catalog on").ok();
    sandbox
}

impl Sandbox {
    /// Returns the projects whose version lists were requested, and clears the request log.
    fn take_version_list_requests(&self) -> Vec<String> {
        let lines = self.server.take_lines();
        lines
            .iter()
            .filter_map(|line| {
                Some(line.strip_prefix("GET /")?.strip_suffix("/versions.json")?.to_owned())
            })
            .collect()
    }

    /// Changes the version lists without updating the catalog, as another tool would.
    fn publish_without_updating_catalog(&self, published: &[&str]) {
        let mut files = Layout::TreeWithExtras.index(&releases(published));
        files.0.remove("sysand-index-config.json");
        files.write(&self.path("index"));
    }
}

#[test]
fn the_catalog_replaces_version_list_requests_and_is_cached() {
    let sandbox = with_catalog(&releases(&CHAIN), &["acme/top"]);
    sandbox.run("lock").ok();
    // Kerpin may request a direct dependency's version list before the index's settings arrive.
    assert!(sandbox.take_version_list_requests().iter().all(|name| name == "acme/top"));

    sandbox.run("update").ok();
    let requests = sandbox.server.take_requests();
    let catalog = requests.iter().find(|request| request.path == "/catalog.jsonl.gz").unwrap();
    assert!(requests.len() == 2 && catalog.header("if-none-match").is_some());
    for line in ["lock", "lock --offline"] {
        sandbox.remove("app/sysand-lock.toml");
        sandbox.run(line).ok();
    }
    assert!(sandbox.server.take_requests().is_empty());

    sandbox.uses(&["acme/top", "acme/low =1.0.0"]);
    sandbox.run("lock").ok();
    assert_eq!(sandbox.take_version_list_requests(), ["acme/low"]);
    sandbox.run("update --refresh").ok();
    assert_eq!(sandbox.take_version_list_requests(), ["acme/low", "acme/mid", "acme/top"]);
}

fn random_releases(rng: &mut Rng) -> Vec<Release> {
    let constraints = ["", "", " ^1", " ^1.1", " >=1", " =1.0.0", " <2", " ^2.0.0-rc", " ^0.1"];
    let mut published = Vec::new();
    for project in 0..5 {
        for version in ["0.1.0", "0.2.0", "1.0.0", "1.1.0", "2.0.0-rc.1", "2.0.0", "3.0.0", "4.0.0"]
        {
            let mut text = format!("acme/lib{project} {version}");
            for dependency in project + 1..6 {
                if rng.u8(..5) == 0 {
                    text += &format!("; acme/lib{dependency}{}", rng.choice(constraints).unwrap());
                }
            }
            match rng.u8(..10) {
                0 => published.push(release(&text).with_status("yanked", "old")),
                1 => published.push(release(&text).with_status("removed", "wrong")),
                2 => {}
                _ => published.push(release(&text)),
            }
        }
    }
    published
}

#[test]
fn the_catalog_and_the_version_lists_produce_identical_lockfiles() {
    let mut solved = 0;
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let layout = rng.choice([
            Layout::Tree,
            Layout::TreeWithExtras,
            Layout::TreeWithExtras,
            Layout::TreeWithoutDigests,
        ]);
        let sandbox = Sandbox::with(
            layout.unwrap(),
            &random_releases(&mut rng),
            &["acme/lib0", "acme/lib1 <3"],
        );
        sandbox.index("settings --catalog on").ok();
        let resolution = rng.choice(["highest", "lowest"]).unwrap();
        let [from_catalog, from_version_lists] = ["", " --refresh"].map(|flag| {
            sandbox.remove("app/sysand-lock.toml");
            let ran = sandbox.run(&format!("lock --no-cache --resolution {resolution}{flag}"));
            (ran.to_string(), std::fs::read(sandbox.path("app/sysand-lock.toml")).ok())
        });
        assert_eq!(from_catalog, from_version_lists, "seed {seed}");
        solved += usize::from(from_catalog.1.is_some());
    }
    assert!(solved > 10);
}

#[test]
fn a_stale_catalog_falls_back_to_version_lists_and_repair_updates_it() {
    let sandbox = with_catalog(&releases(&CHAIN), &[]);
    sandbox.publish_without_updating_catalog(
        &[&CHAIN[..], &["acme/low 2.0.0", "acme/new 1.0.0"]].concat(),
    );
    for usage in ["acme/new", "acme/low ^2"] {
        sandbox.uses(&[usage]);
        sandbox.run("lock --no-cache").ok();
    }
    sandbox.uses(&["acme/top"]);
    sandbox.run("lock --no-cache").ok();
    assert!(sandbox.pins().contains(&"low 2.0.0".to_owned()));

    sandbox.uses(&["acme/low =1.0.0"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/low"]);
    sandbox.run("update acme/low").ok().says("1.0.0 -> 2.0.0");

    sandbox.index("check").fails(4).says("the catalog is out of date for acme/low and 1 more");
    sandbox.index("repair").ok().says("catalog.jsonl.gz");
    sandbox.index("check").ok();
}

#[test]
fn a_corrupt_or_missing_catalog_causes_only_a_warning() {
    let sandbox = with_catalog(&releases(&CHAIN), &["acme/top"]);
    let valid = std::fs::read(sandbox.path(CATALOG)).unwrap();
    let bad_line = b"{\"catalog\":1}\n{\"iri\":\"pkg:sysand/acme/mid\",\"releases\":5}\n";
    for bytes in [Some(&valid[..valid.len() - 9]), Some(b"<html>"), Some(b""), Some(bad_line), None]
    {
        bytes.map_or_else(|| sandbox.remove(CATALOG), |bytes| sandbox.write(CATALOG, bytes));
        sandbox.run("update --no-cache").ok().says("so version lists are read instead");
        assert_eq!(sandbox.pins().len(), 3);
        assert_eq!(
            sandbox.index("check --format json").fails(4).json()["faults"][0]["code"],
            "catalog"
        );
    }
    sandbox.index("settings --catalog off").ok();
    sandbox.run("update --no-cache").ok().never_says("warning");
}

#[test]
fn index_commands_update_the_catalog_and_mirror_fetches_only_changed_projects() {
    let sandbox = Sandbox::empty();
    sandbox.index("init --catalog").ok();
    sandbox.run("index init --catalog --index-root ../copy").ok();
    sandbox.write_archives(&releases(&CHAIN));
    for (line, changed) in [
        ("add --kpar-path ../kpars", &["acme/low", "acme/mid", "acme/top"][..]),
        ("yank acme/low --version 1.1.0", &["acme/low"]),
        ("remove acme/mid --version 1.0.0", &["acme/mid"]),
        ("remove acme/top --project", &["acme/top"]),
        ("repair", &[]),
    ] {
        sandbox.index(line).ok();
        sandbox.index("check").ok();
        sandbox.run("index mirror {url} --index-root ../copy").ok();
        let mut listings = sandbox.take_version_list_requests();
        listings.dedup();
        assert_eq!(listings, changed, "{line}");
        assert_eq!(
            sandbox.tree("copy").0["catalog.jsonl.gz"],
            sandbox.tree("index").0["catalog.jsonl.gz"]
        );
    }
    sandbox.run("index mirror {url} --refresh --index-root ../copy").ok();
    assert_eq!(sandbox.take_version_list_requests().len(), 3);
}

#[test]
fn retrying_an_interrupted_add_updates_the_catalog() {
    let sandbox = with_catalog(&releases(&CHAIN), &[]);
    let old = std::fs::read(sandbox.path(CATALOG)).unwrap();
    sandbox.write_archives(&[release("acme/low 2.0.0")]);
    for _ in 0..2 {
        sandbox.write(CATALOG, &old);
        sandbox.index("add --kpar-path ../kpars").ok();
        sandbox.index("check").ok();
    }
}

#[test]
fn the_server_always_serves_an_up_to_date_catalog() {
    let sandbox = Sandbox::new(&[], &["acme/top"]);
    sandbox.write_archives(&releases(&CHAIN));
    sandbox.run("index init --index-root ../served").ok();
    sandbox.run("index add --kpar-path ../kpars --index-root ../served").ok();
    let served = sandbox.serve("");
    let update = format!("update -v --default-index {}", served.url);
    sandbox.run(&update).ok().says("catalog.jsonl.gz 200").never_says("low/versions.json");
    sandbox.write_archives(&[release("acme/low 2.0.0")]);
    sandbox.run("index add --kpar-path ../kpars --index-root ../served").ok();
    sandbox.run(&update).ok().says("1.1.0 -> 2.0.0").never_says("mid/versions.json");
    sandbox.run(&update).ok().says("catalog.jsonl.gz 304");
}

#[test]
fn a_large_catalog_is_skipped_for_a_small_project_but_used_for_search() {
    // Incompressible descriptions make the catalog large without needing many files.
    let mut rng = Rng::with_seed(1);
    let mut published = Graph::layered(1, 510, 1).releases();
    for release in &mut published {
        release.description =
            Some(std::iter::repeat_with(|| rng.alphanumeric()).take(800).collect());
    }
    published[505].description = Some("A gearbox".to_owned());
    let sandbox = with_catalog(&published, &["bench/lib-0001"]);
    sandbox.run("lock").ok();
    assert_eq!(sandbox.take_version_list_requests(), ["bench/lib-0001"]);
    sandbox.run("update -v").ok().never_says("catalog");

    sandbox.server.take_requests();
    assert!(
        sandbox.run("search gearbox").ok().never_says("is large").stdout.contains("bench/lib-0505")
    );
    assert!(sandbox.take_version_list_requests().len() <= 1);

    Graph::layered(1, 510, 1).root_project().files().write(&sandbox.path("app"));
    sandbox.run("update").ok();
    // Kerpin may request one batch of version lists before the index's settings arrive.
    assert!(sandbox.take_version_list_requests().len() < 510 / 4);
}
