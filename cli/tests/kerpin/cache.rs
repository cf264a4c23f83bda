//! Tests the cache and offline mode.

use insta::assert_snapshot;

use crate::support::*;

const GRAPH: [&str; 3] = ["acme/top 1.0.0; acme/units ^1", "acme/units 1.0.0", "acme/other 1.0.0"];

/// Deletes the environment and the lockfile, and clears the request log. The cache is kept.
fn reset_project(sandbox: &Sandbox) {
    sandbox.remove("app/.sysand");
    sandbox.remove("app/sysand-lock.toml");
    sandbox.server.take_lines();
}

#[test]
fn a_warm_cache_needs_no_requests_and_works_offline_for_every_layout() {
    for layout in Layout::ALL {
        let sandbox = Sandbox::with(layout, &releases(&GRAPH), &["acme/top"]);
        sandbox.run("sync").ok();
        let lock = sandbox.read("app/sysand-lock.toml");
        for flags in ["", " --offline"] {
            reset_project(&sandbox);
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
fn cached_archives_are_shared_between_indexes_and_installed_as_copies() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/model.sysml", "edited");
    let second = Server::of_directory(sandbox.path("index"));
    reset_project(&sandbox);
    sandbox.run(&format!("sync --default-index {}", second.url())).ok();
    assert!(second.take_lines().iter().all(|line| !line.ends_with(".kpar")));
    assert_eq!(sandbox.tree("app/.sysand/lib/acme-units_1.0.0"), release(GRAPH[1]).files());
}

#[test]
fn corrupt_cache_entries_are_detected_and_downloaded_again() {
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
        reset_project(&sandbox);
        sandbox.run("sync").ok();
        assert_eq!(
            (sandbox.read("app/sysand-lock.toml"), sandbox.tree("app/.sysand/lib")),
            expected
        );
        sandbox.run("sync --reinstall --offline").ok().never_says("damaged");
    }
}

#[test]
fn version_lists_are_revalidated_when_stale_or_on_demand() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    // Runs a command, and returns whether each request for the version list was conditional.
    let were_requests_conditional = |line: &str| {
        sandbox.server.take_lines();
        sandbox.run(line).ok();
        let requests = sandbox.server.take_requests();
        requests
            .iter()
            .filter(|request| request.path == "/acme/units/versions.json")
            .map(|request| request.header("if-none-match").is_some())
            .collect::<Vec<_>>()
    };
    assert_eq!(were_requests_conditional("lock"), [false]);
    assert_eq!(were_requests_conditional("add acme/other --no-sync"), [false; 0]);
    sandbox.run("remove acme/units").ok();
    for line in ["add acme/units", "update", "outdated", "remove acme/other --refresh"] {
        assert_eq!(were_requests_conditional(line), [true], "{line}");
    }
    sandbox.server.intercept(|_, reply| reply.header("Cache-Control", "max-age=0"));
    were_requests_conditional("update");
    reset_project(&sandbox);
    assert_eq!(were_requests_conditional("lock"), [true]);

    // Without an `ETag`, Kerpin revalidates with the `Last-Modified` date.
    let date = "Thu, 01 Jan 2026 00:00:00 GMT";
    sandbox.server.intercept(move |request, reply| match request.header("if-modified-since") {
        Some(_) => Reply::status(304),
        None => Reply { headers: Vec::new(), ..reply }.header("Last-Modified", date),
    });
    sandbox.remove("cache");
    were_requests_conditional("update");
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
fn a_new_release_is_found_even_if_the_cached_version_list_is_fresh() {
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

        // Simulate a colleague who locks a version that is not in this cache.
        publish(&["acme/units 2.0.0", "acme/units 2.1.0"]);
        sandbox.run("update --no-cache").ok();
        sandbox.run("add acme/other").ok();
        assert_eq!(sandbox.pins(), ["other 1.0.0", "units 2.1.0"]);
    }
}

#[test]
fn offline_mode_lists_everything_that_is_missing_from_the_cache() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/units", "acme/top", "acme/other"]);
    assert_snapshot!(sandbox.run("sync --offline"), @"
    exit 5
    --- stderr
    error: Kerpin is offline, and the following data is not in the cache
      the versions of acme/other
      the versions of acme/top

    hint: run the command without `--offline`, and with `KERPIN_OFFLINE` unset
    ");
    sandbox.run("lock").ok();
    sandbox.server.take_lines();
    assert_snapshot!(sandbox.run("sync --offline"), @"
    exit 5
    --- stderr
    Fetching 3 projects (2.10 KiB)
    error: Kerpin is offline, and the following data is not in the cache
      the files of acme/other 1.0.0
      the files of acme/top 1.0.0
      the files of acme/units 1.0.0

    hint: run the command without `--offline`, and with `KERPIN_OFFLINE` unset
    ");
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
}

#[test]
fn offline_mode_does_not_report_a_cached_project_as_missing() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.uses(&["acme/aaa", "acme/bbb", "acme/ccc", "acme/units"]);
    // The lookups run concurrently, and the error must not depend on which finishes first.
    for _ in 0..20 {
        sandbox.run("lock --offline").fails(5).says("acme/ccc").never_says("acme/units");
    }
}

#[test]
fn concurrent_processes_can_share_one_cache() {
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
fn the_cache_can_be_located_pruned_cleaned_and_disabled() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/top"]);
    sandbox.run("sync --no-cache").ok();
    assert!(!sandbox.exists("cache") && sandbox.tree("tmp").0.is_empty());
    sandbox.write("file", "");
    sandbox.run("sync --reinstall --cache-dir ../file/cache").ok().says("caching is disabled");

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
