//! The cache, and working offline.

use insta::assert_snapshot;

use crate::support::*;

const GRAPH: [&str; 3] = ["acme/top 1.0.0; acme/units ^1", "acme/units 1.0.0", "acme/other 1.0.0"];

fn start_over(sandbox: &Sandbox) {
    sandbox.remove("app/.sysand");
    sandbox.remove("app/sysand-lock.toml");
    sandbox.server.take_lines();
}

#[test]
fn a_warm_cache_needs_no_request_and_serves_offline_in_every_layout() {
    for layout in Layout::ALL {
        let sandbox = Sandbox::with(layout, &releases(&GRAPH), &["acme/top"]);
        sandbox.run("sync").ok();
        let lock = sandbox.read("app/sysand-lock.toml");
        for flags in ["", " --offline"] {
            start_over(&sandbox);
            sandbox.run(&format!("sync{flags}")).ok();
            assert_eq!(
                (sandbox.server.take_lines(), sandbox.read("app/sysand-lock.toml")),
                (vec![], lock.clone()),
                "{layout:?}{flags}"
            );
        }
    }
}

#[test]
fn archives_are_shared_between_indexes_and_installed_as_copies() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/model.sysml", "edited");
    let second = Server::of_directory(sandbox.path("index"));
    start_over(&sandbox);
    sandbox.run(&format!("sync --default-index {}", second.url())).ok();
    assert!(second.take_lines().iter().all(|line| !line.ends_with(".kpar")));
    assert_eq!(sandbox.tree("app/.sysand/lib/acme-units_1.0.0"), release(GRAPH[1]).files());
}

#[test]
fn damaged_entries_are_noticed_and_fetched_again() {
    for layout in [Layout::Tree, Layout::LegacyArchives] {
        let sandbox = Sandbox::with(layout, &releases(&GRAPH), &["acme/top"]);
        sandbox.run("sync").ok();
        let expected = (sandbox.read("app/sysand-lock.toml"), sandbox.tree("app/.sysand/lib"));
        let mut cache = sandbox.tree("cache");
        cache.0.values_mut().for_each(|bytes| {
            *bytes = String::from_utf8_lossy(bytes)
                .replace("1.0.0", "6.6.6")
                .replace("true", "null")
                .into_bytes()
        });
        cache.write(&sandbox.path("cache"));
        start_over(&sandbox);
        sandbox.run("sync").ok();
        assert_eq!(
            (sandbox.read("app/sysand-lock.toml"), sandbox.tree("app/.sysand/lib")),
            expected
        );
        sandbox.run("sync --reinstall --offline").ok().never_says("damaged");
    }
}

#[test]
fn listings_are_revalidated_when_they_expire_or_on_demand() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    let conditional = |line: &str| {
        sandbox.server.take_lines();
        sandbox.run(line).ok();
        let requests = sandbox.server.take_requests();
        requests
            .iter()
            .filter(|request| request.path == "/acme/units/versions.json")
            .map(|request| request.header("if-none-match").is_some())
            .collect::<Vec<_>>()
    };
    assert_eq!(conditional("lock"), [false]);
    assert_eq!(conditional("add acme/other --no-sync"), [false; 0]);
    sandbox.run("remove acme/units").ok();
    for line in ["add acme/units", "update", "outdated", "remove acme/other --refresh"] {
        assert_eq!(conditional(line), [true], "{line}");
    }
    sandbox.server.intercept(|_, reply| reply.header("Cache-Control", "max-age=0"));
    conditional("update");
    start_over(&sandbox);
    assert_eq!(conditional("lock"), [true]);

    let date = "Thu, 01 Jan 2026 00:00:00 GMT";
    sandbox.server.intercept(move |request, reply| match request.header("if-modified-since") {
        Some(_) => Reply::status(304),
        None => Reply { headers: Vec::new(), ..reply }.header("Last-Modified", date),
    });
    sandbox.remove("cache");
    conditional("update");
    sandbox.run("update").ok();
    assert!(
        sandbox
            .server
            .take_requests()
            .iter()
            .any(|request| request.header("if-modified-since") == Some(date))
    );
}

#[test]
fn a_release_published_a_second_ago_is_found() {
    for layout in [Layout::Tree, Layout::LegacyArchives] {
        let sandbox = Sandbox::with(layout, &releases(&GRAPH), &["acme/units", "acme/new"]);
        sandbox.run("lock").fails(3);
        let publish = |more: &[&str]| {
            layout.index(&releases(&[&GRAPH, more].concat())).write(&sandbox.path("index"))
        };
        publish(&["acme/new 1.0.0"]);
        sandbox.run("lock").ok();
        publish(&["acme/new 1.0.0", "acme/units 2.0.0"]);
        sandbox.uses(&["acme/units >=2"]);
        sandbox.run("lock").ok();

        // A colleague has locked a version that this cache has not heard of.
        publish(&["acme/units 2.0.0", "acme/units 2.1.0"]);
        sandbox.run("update --no-cache").ok();
        sandbox.run("add acme/other").ok();
        assert_eq!(sandbox.pins(), ["other 1.0.0", "units 2.1.0"]);
    }
}

#[test]
fn offline_lists_all_that_is_missing() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/units", "acme/top", "acme/other"]);
    assert_snapshot!(sandbox.run("sync --offline"), @"
    exit 5
    --- stderr
    error: `--offline` is on, and the cache lacks:
      the versions of acme/other
      the versions of acme/top

    hint: run the command once without `--offline`, with the same cache
    ");
    sandbox.run("lock").ok();
    sandbox.server.take_lines();
    assert_snapshot!(sandbox.run("sync --offline"), @"
    exit 5
    --- stderr
    Fetching 3 projects (2.10 KiB)
    error: `--offline` is on, and the cache lacks:
      the files of acme/other 1.0.0
      the files of acme/top 1.0.0
      the files of acme/units 1.0.0

    hint: run the command once without `--offline`, with the same cache
    ");
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
}

#[test]
fn offline_a_missing_project_does_not_hide_a_cached_one() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/aaa", "acme/bbb", "acme/ccc", "acme/units"]);
    // The lookups race, and the report must not depend on which is first.
    for _ in 0..20 {
        sandbox.run("lock --offline").fails(5).says("acme/ccc").never_says("acme/units");
    }
}

#[test]
fn many_processes_share_one_cache() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/top", "acme/other"]);
    let project = sandbox.tree("app");
    let start = |n| {
        project.write(&sandbox.path(&format!("copy{n}")));
        sandbox.command(&format!("-q -C ../copy{n} sync")).spawn().unwrap()
    };
    let mut running: Vec<_> = (0..12).map(start).collect();
    sandbox.run("cache clean").ok();
    assert!(running.iter_mut().all(|child| child.wait().unwrap().success()));
    assert!((1..12).all(
        |n| sandbox.tree(&format!("copy{n}/.sysand/lib")) == sandbox.tree("copy0/.sysand/lib")
    ));
}

#[test]
fn the_cache_can_be_found_pruned_cleaned_and_done_without() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/top"]);
    sandbox.run("sync --no-cache").ok();
    assert!(!sandbox.exists("cache") && sandbox.tree("tmp").0.is_empty());
    sandbox.write("file", "");
    sandbox.run("sync --reinstall --cache-dir ../file/cache").ok().says("nothing is cached");

    assert_eq!(sandbox.run("cache dir").stdout, "[ROOT]/cache\n");
    sandbox.run("sync --reinstall").ok();
    for name in [
        "thesis.txt",
        "archives-v0/old",
        "incoming-v1/.tmp1",
        &format!("archives-v1/{}", "0".repeat(64)),
    ] {
        sandbox.write(&format!("cache/{name}"), "x");
    }
    sandbox.run("cache prune").ok().says("Removed 2 files");
    sandbox.run("sync --reinstall --offline").ok();
    sandbox.run("cache clean").ok();
    assert_eq!(sandbox.tree("cache").names(), ["CACHEDIR.TAG", "thesis.txt"]);
}
