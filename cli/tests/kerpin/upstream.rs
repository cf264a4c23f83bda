//! Tests `index serve --upstream`, which caches the releases of another index.

use crate::support::*;

const GRAPH: [&str; 4] =
    ["acme/top 1.0.0; urn:x:old", "urn:x:old 1.0.0", "acme/unused 1.0.0", "ours/secret 9.0.0"];

#[test]
fn a_project_is_fetched_on_first_use_and_still_served_when_the_upstream_fails() {
    for layout in [Layout::TreeWithoutDigests, Layout::LegacyArchives, Layout::LegacyDirectories] {
        let sandbox = Sandbox::with(layout, &releases(&GRAPH), &["acme/top"]);
        let served = sandbox.serve("--upstream {url}");
        let sync = format!("sync --no-cache --strict-index --default-index {}", served.url);
        sandbox.run(&sync).ok();
        assert_eq!(served.get("/acme/absent/versions.json").status, 404);
        sandbox.run("index check --index-root ../served").ok().says("2 releases");

        sandbox.server.intercept(|_, _| Reply::status(400));
        sandbox.remove("app/.sysand");
        sandbox.remove("app/sysand-lock.toml");
        sandbox.run(&sync).ok();
        assert_eq!(served.get("/acme/unused/versions.json").status, 502);
    }
}

#[test]
fn concurrent_cache_misses_share_one_fetch_and_queries_fetch_nothing() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    let served = sandbox.serve("--upstream {url}");
    for path in [
        "/v1/dependency?name=acme/top",
        "/v1/search?q=top",
        "/v1/dependents?name=acme/top",
        "/acme/top/",
    ] {
        served.get(path);
    }
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
    // The upstream index responds only when all twenty clients are connected.
    let gate = std::sync::Arc::new(std::sync::OnceLock::new());
    let opened = gate.clone();
    sandbox.server.intercept(move |_, reply| {
        wait_for(|| opened.get().copied());
        reply
    });
    std::thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| assert_eq!(served.get("/acme/top/versions.json").status, 200));
        }
        let metrics = || served.get("/metrics").text();
        gate.get_or_init(|| wait_for(|| metrics().find("kerpin_open_connections 21\n")));
    });
    assert_eq!(
        sandbox.server.take_lines(),
        [
            "GET /acme/top/1.0.0/project.kpar",
            "GET /acme/top/versions.json",
            "GET /sysand-index-config.json"
        ]
    );
}

#[test]
fn version_lists_are_refreshed_in_the_background() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    let served = sandbox.serve("--upstream {url} --upstream-refresh 0");
    let listed =
        || served.get("/acme/top/versions.json").json()["versions"].as_array().unwrap().clone();
    assert_eq!(listed().len(), 1);
    sandbox.write_archives(&[release("acme/top 2.0.0")]);
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.index("yank acme/top --version 1.0.0").ok();
    wait_for(|| listed().get(1).filter(|old| old["status"] == "yanked").cloned());
}

#[test]
fn an_upstream_digest_mismatch_returns_502_and_stores_nothing() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    sandbox.write("index/acme/top/1.0.0/project.kpar", "tampered");
    let served = sandbox.serve("--upstream {url}");
    assert_eq!(served.get("/acme/top/versions.json").status, 502);
    assert!(!sandbox.exists("served/acme") && sandbox.read("serve.log").contains("DigestMismatch"));
}

#[test]
fn a_local_publisher_is_never_looked_up_upstream() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    Layout::TreeWithExtras.index(&releases(&["ours/public 1.0.0"])).write(&sandbox.path("served"));
    sandbox.token("--publisher acme");
    let served = sandbox.serve("--upstream {url} --tokens ../tokens.toml");
    for (path, status) in [
        ("/ours/secret/versions.json", 404),
        ("/ours/public/2.0.0/project.kpar", 404),
        ("/acme/top/versions.json", 404),
    ] {
        assert_eq!(
            served.request(&format!("GET {path}"), &["Cache-Control: no-cache"], b"").status,
            status
        );
    }
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
}

#[test]
fn a_newest_release_that_cannot_be_fetched_is_never_silently_omitted() {
    let published = releases(&["acme/top 1.0.0", "acme/top 1.1.0", "acme/top 1.2.0"]);
    for (layout, is_missing) in [
        (Layout::TreeWithExtras, false),
        (Layout::TreeWithoutDigests, true),
        (Layout::LegacyArchives, false),
    ] {
        let sandbox = Sandbox::with(layout, &published, &["acme/top"]);
        let is_archive = |name: &&String| name.contains("1.2.0") && name.ends_with(".kpar");
        let newest = format!("index/{}", sandbox.tree("index").0.keys().find(is_archive).unwrap());
        if is_missing {
            sandbox.remove(&newest)
        } else {
            sandbox.write(&newest, "damaged")
        }
        // In the second iteration, a new server starts from the files that the first stored.
        for _ in 0..2 {
            let served = sandbox.serve("--upstream {url}");
            let listing = served.get("/acme/top/versions.json");
            if matches!(layout, Layout::LegacyArchives) {
                assert!(listing.status == 502 && listing.text().contains("1.2.0"));
            } else {
                assert_eq!(listing.json()["versions"][0]["version"], "1.2.0");
                assert_eq!(
                    served.get("/v1/dependency?name=acme/top").json()[0]["version"],
                    "1.2.0"
                );
            }
            assert_eq!(served.get("/acme/top/1.2.0/project.kpar").status, 502);
            assert_eq!(served.get("/acme/top/1.1.0/project.kpar").status, 200);
        }
        sandbox.run("index check --index-root ../served").ok().says("2 releases");

        sandbox.write(&newest, published[2].kpar());
        let served = sandbox.serve("--upstream {url}");
        sandbox.run(&format!("sync --default-index {}", served.url)).ok();
        assert_eq!(sandbox.pins(), ["top 1.2.0"]);
        wait_for(|| {
            (!sandbox.read("served/acme/top/versions.json").contains("unfetched")).then_some(())
        });
    }
}

#[test]
fn a_release_missing_from_the_cached_version_list_is_fetched_on_request() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    let served = sandbox.serve("--upstream {url}");
    assert_eq!(served.get("/acme/top/versions.json").status, 200);
    sandbox.write_archives(&[release("acme/top 2.0.0")]);
    sandbox.index("add --kpar-path ../kpars").ok();
    assert_eq!(served.get("/acme/top/2.0.0/project.kpar").status, 200);
    assert_eq!(served.get("/acme/top/3.0.0/project.kpar").status, 404);
}

#[cfg(unix)]
#[test]
fn many_releases_and_projects_are_all_listed_under_a_low_file_descriptor_limit() {
    let mut published: Vec<_> =
        (0..300).map(|nth| release(&format!("acme/top 1.{nth}.0"))).collect();
    published.extend((0..120).map(|nth| release(&format!("acme/lib{nth} 1.0.0"))));
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    let mut launcher = std::process::Command::new("sh");
    launcher.args(["-c", "ulimit -n 128; exec \"$@\"", "sh", KERPIN]);
    let served = sandbox.serve_with_launcher(launcher, "--upstream {url}");
    assert_eq!(
        served.get("/acme/top/versions.json").json()["versions"].as_array().unwrap().len(),
        300
    );
    for nth in 0..120 {
        assert_eq!(served.get(&format!("/acme/lib{nth}/versions.json")).status, 200);
    }
    wait_for(|| {
        (sandbox.json("served/index.json")["projects"].as_array()?.len() == 121).then_some(())
    });
}

#[test]
fn a_signature_that_cannot_be_fetched_is_not_reported_as_missing() {
    let sandbox =
        Sandbox::with(Layout::TreeWithExtras, &[release("acme/top 1.0.0")], &["acme/top"]);
    let (signer, other) = (sandbox.key("signer"), sandbox.key("other"));
    sandbox.index("sign acme/top --version 1.0.0 --sign-key ../keys/signer").ok();
    let served = sandbox.serve("--upstream {url}");
    sandbox.run("index init --index-root ../empty").ok();
    let sync = |keys: &[&str]| {
        sandbox.require_signers(&[("acme", keys)]);
        sandbox.run(&format!("sync --default-index {}", served.url))
    };
    for failing in [".sig", "versions.json"] {
        sandbox.server.intercept(move |request, reply| {
            if request.file().ends_with(failing) { Reply::status(503) } else { reply }
        });
        sync(&[&other, &signer]).fails(5).says("could not fetch the signature").says("502");
        // The default index does not have the release, so its response changes nothing.
        let line = format!("sync --index {} --default-index ../empty", served.url);
        sandbox.run(&line).fails(5).says("could not fetch the signature");
    }
    sandbox.server.intercept(|_, reply| reply);
    wait_for(|| served.revalidated("acme/top").text().contains("signers").then_some(()));
    sync(&[&other]).fails(4).says("has no signature by those keys");
    sync(&[&other, &signer]).ok();
}

#[test]
fn a_project_that_was_removed_locally_stays_removed() {
    for has_unfetched_release in [false, true] {
        let published = releases(&["acme/top 1.0.0", "acme/top 1.1.0"]);
        let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &["acme/top"]);
        if has_unfetched_release {
            sandbox.remove("index/acme/top/1.1.0");
        }
        let served = sandbox.serve("--upstream {url}");
        assert_eq!(served.get("/acme/top/versions.json").status, 200);
        sandbox.run("index remove acme/top --project --index-root ../served").ok();
        sandbox.write_archives(&[release("acme/top 2.0.0")]);
        sandbox.index("add --kpar-path ../kpars").ok();
        sandbox.server.take_lines();

        let list = served.revalidated("acme/top").json();
        assert!(list["versions"].as_array().unwrap().iter().all(|it| it["status"] == "removed"));
        for (version, reason) in
            [("1.0.0", "was removed"), ("1.1.0", "release"), ("2.0.0", "no such")]
        {
            let response = served.get(&format!("/acme/top/{version}/project.kpar"));
            assert!(response.status == 404 && response.text().contains(reason), "{response:?}");
        }
        sandbox.run(&format!("lock --default-index {}", served.url)).fails(3).says("removed");
        assert_eq!(sandbox.server.take_lines(), [""; 0]);
    }
}

#[test]
fn an_invalid_version_list_does_not_make_a_release_absent() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    let served = sandbox.serve("--upstream {url}");
    assert_eq!(served.get("/acme/top/versions.json").status, 200);
    sandbox.write("index/acme/top/versions.json", "{");
    assert_eq!(served.get("/acme/top/2.0.0/project.kpar").status, 502);
    sandbox.write("served/acme/top/versions.json", "{");
    assert_eq!(served.get("/acme/top/1.0.0/project.kpar").status, 500);
}

#[test]
fn the_upload_that_makes_a_publisher_local_is_logged() {
    let sandbox = Sandbox::new(&GRAPH, &[]);
    let token = sandbox.token("--project acme/ours");
    let served = sandbox.serve("--upstream {url} --tokens ../tokens.toml");
    assert_eq!(served.get("/acme/top/versions.json").status, 200);
    for release in releases(&["acme/ours 1.0.0", "acme/ours 2.0.0"]) {
        assert!(served.upload(&token, &release, &release.kpar()).status < 300);
    }
    let log = sandbox.read("serve.log");
    assert!(log.contains("the upload of acme/ours 1.0.0 made the publisher `acme` local"), "{log}");
    assert!(!log.contains("acme/ours 2.0.0"));
}

#[test]
fn the_server_logs_once_that_it_no_longer_updates_a_mirrored_project() {
    for is_token in [false, true] {
        let sandbox = Sandbox::new(&["acme/top 1.0.0"], &[]);
        sandbox.token("--publisher other");
        let flags = "--upstream {url} --tokens ../tokens.toml";
        assert_eq!(sandbox.serve(flags).get("/acme/top/versions.json").status, 200);
        if is_token {
            sandbox.token("--publisher acme");
        } else {
            sandbox.write("ours.kpar", release("acme/ours 1.0.0").kpar());
            sandbox.run("index add --kpar-path ../ours.kpar --index-root ../served").ok();
        }
        let served = sandbox.serve(flags);
        for project in ["acme/top", "acme/ours", "acme/top"] {
            served.revalidated(project);
        }
        let log = sandbox.read("serve.log");
        assert_eq!(log.matches("from the upstream index").count(), 1, "{log}");
        assert!(log.contains("acme/top no longer gets new releases or yanks"), "{log}");
    }
}
