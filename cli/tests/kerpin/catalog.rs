//! An index's catalog: what it saves, that it changes no result, and who keeps it current.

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
    /// The projects whose listings were asked for since the last look.
    fn take_listings(&self) -> Vec<String> {
        let lines = self.server.take_lines();
        lines
            .iter()
            .filter_map(|line| {
                Some(line.strip_prefix("GET /")?.strip_suffix("/versions.json")?.to_owned())
            })
            .collect()
    }

    /// Changes the listings as a tool would that knows no catalog.
    fn publish_behind_the_catalog(&self, published: &[&str]) {
        let mut files = Layout::TreeWithExtras.index(&releases(published));
        files.0.remove("sysand-index-config.json");
        files.write(&self.path("index"));
    }
}

#[test]
fn nothing_is_asked_for_after_it_and_it_is_cached_like_a_listing() {
    let sandbox = with_catalog(&releases(&CHAIN), &["acme/top"]);
    sandbox.run("lock").ok();
    // The root's own listing may have gone out before the settings were known.
    assert!(sandbox.take_listings().iter().all(|name| name == "acme/top"));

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
    assert_eq!(sandbox.take_listings(), ["acme/low"]);
    sandbox.run("update --refresh").ok();
    assert_eq!(sandbox.take_listings(), ["acme/low", "acme/mid", "acme/top"]);
}

fn random_releases(rng: &mut Rng) -> Vec<Release> {
    let constraints = ["", "", " ^1", " ^1.1", " >=1", " =1.0.0", " <2", " ^2.0.0-rc", " ^0.1"];
    let mut published = Vec::new();
    for project in 0..5 {
        for version in ["0.1.0", "0.2.0", "1.0.0", "1.1.0", "2.0.0-rc.1", "2.0.0", "3.0.0", "4.0.0"]
        {
            let mut text = format!("acme/lib{project} {version}");
            for used in project + 1..6 {
                if rng.u8(..5) == 0 {
                    text += &format!("; acme/lib{used}{}", rng.choice(constraints).unwrap());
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
fn the_lockfile_is_byte_for_byte_what_the_listings_give() {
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
        let [by_catalog, by_listings] = ["", " --refresh"].map(|flag| {
            sandbox.remove("app/sysand-lock.toml");
            let ran = sandbox.run(&format!("lock --no-cache --resolution {resolution}{flag}"));
            (ran.to_string(), std::fs::read(sandbox.path("app/sysand-lock.toml")).ok())
        });
        assert_eq!(by_catalog, by_listings, "seed {seed}");
        solved += usize::from(by_catalog.1.is_some());
    }
    assert!(solved > 10);
}

#[test]
fn nothing_is_called_absent_on_its_word_and_repair_mends_it() {
    let sandbox = with_catalog(&releases(&CHAIN), &[]);
    sandbox
        .publish_behind_the_catalog(&[&CHAIN[..], &["acme/low 2.0.0", "acme/new 1.0.0"]].concat());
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

    sandbox.index("check").fails(4).says("it is out of date for acme/low and 1 more");
    sandbox.index("repair").ok().says("catalog.jsonl.gz");
    sandbox.index("check").ok();
}

#[test]
fn one_that_is_damaged_or_missing_costs_a_warning() {
    let sandbox = with_catalog(&releases(&CHAIN), &["acme/top"]);
    let whole = std::fs::read(sandbox.path(CATALOG)).unwrap();
    let bad_line = b"{\"catalog\":1}\n{\"iri\":\"pkg:sysand/acme/mid\",\"releases\":5}\n";
    for bytes in [Some(&whole[..whole.len() - 9]), Some(b"<html>"), Some(b""), Some(bad_line), None]
    {
        bytes.map_or_else(|| sandbox.remove(CATALOG), |bytes| sandbox.write(CATALOG, bytes));
        sandbox.run("update --no-cache").ok().says("cannot be used, so listings are read");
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
fn every_writer_keeps_it_current_and_a_mirror_fetches_only_what_changed() {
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
        let mut listings = sandbox.take_listings();
        listings.dedup();
        assert_eq!(listings, changed, "{line}");
        assert_eq!(
            sandbox.tree("copy").0["catalog.jsonl.gz"],
            sandbox.tree("index").0["catalog.jsonl.gz"]
        );
    }
    sandbox.run("index mirror {url} --refresh --index-root ../copy").ok();
    assert_eq!(sandbox.take_listings().len(), 3);
}

#[test]
fn a_retry_finishes_a_catalog_that_a_kill_left_behind() {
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
fn the_server_always_offers_a_current_one() {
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
fn a_large_one_is_left_alone_by_a_small_project_but_serves_a_search() {
    // Text that does not compress makes it large with few files.
    let mut rng = Rng::with_seed(1);
    let mut published = Graph::layered(1, 510, 1).releases();
    for release in &mut published {
        release.description =
            Some(std::iter::repeat_with(|| rng.alphanumeric()).take(800).collect());
    }
    published[505].description = Some("A gearbox".to_owned());
    let sandbox = with_catalog(&published, &["bench/lib-0001"]);
    sandbox.run("lock").ok();
    assert_eq!(sandbox.take_listings(), ["bench/lib-0001"]);
    sandbox.run("update -v").ok().never_says("catalog");

    sandbox.server.take_requests();
    assert!(
        sandbox.run("search gearbox").ok().never_says("is large").stdout.contains("bench/lib-0505")
    );
    assert!(sandbox.take_listings().len() <= 1);

    Graph::layered(1, 510, 1).root_project().files().write(&sandbox.path("app"));
    sandbox.run("update").ok();
    // Up to a window of listings goes out before the settings are known.
    assert!(sandbox.take_listings().len() < 510 / 4);
}
