//! Tests `index mirror` and `index export-legacy`.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const GRAPH: [&str; 5] = [
    "acme/units 1.0.0",
    "acme/units 2.0.0",
    "acme/top 1.0.0; urn:x:mid; urn:kpar:systems-library",
    "urn:x:mid 1.0.0; acme/units ^1",
    "acme/apart 1.0.0",
];

fn mirror(sandbox: &Sandbox, arguments: &str) -> Ran {
    sandbox.run(&format!("index mirror {arguments} --index-root ../copy --no-cache"))
}

fn list_mirror(sandbox: &Sandbox) -> String {
    sandbox.run("index list --index-root ../copy").ok().stdout
}

#[test]
fn mirror_copies_every_layout_and_later_copies_only_new_releases() {
    let mut packed = Vec::new();
    for layout in Layout::ALL {
        for source in ["{url}", "../index"] {
            let sandbox = Sandbox::with(layout, &releases(&GRAPH[1..]), &["acme/top"]);
            mirror(&sandbox, source).ok().says("Mirrored 4 releases");
            sandbox.publish(layout, &releases(&GRAPH));
            sandbox.server.take_lines();
            mirror(&sandbox, source).ok().says("Mirrored 1 release; 4 already present, 0 skipped");
            assert!(
                sandbox
                    .server
                    .take_lines()
                    .iter()
                    .all(|line| !line.contains("kpar") || line.contains("1.0.0"))
            );
            sandbox.run("index check --index-root ../copy").ok().never_says("warning");
            sandbox.run("sync --default-index ../copy --strict-index").ok();

            let archive = sandbox.tree("copy").0["acme/units/2.0.0/project.kpar"].clone();
            if layout == Layout::LegacyDirectories {
                packed.push(archive)
            } else {
                assert_eq!(archive, release(GRAPH[1]).kpar())
            }
        }
    }
    assert_eq!(packed[0], packed[1]);
}

#[test]
fn mirror_copies_release_statuses_and_later_status_changes() {
    let mut published = releases(&GRAPH);
    published[0] = published[0].clone().with_status("removed", "leaked");
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    mirror(&sandbox, "{url}").ok();
    sandbox.index("yank acme/units --version 2.0.0 --reason unsound").ok();
    sandbox.index("remove acme/apart --project --reason renamed").ok();
    assert_snapshot!(mirror(&sandbox, "{url}"), @"
    exit 0
    --- stderr
    Mirrored 0 releases; 3 already present, 0 skipped
     ~ acme/units 2.0.0 is now yanked (unsound)
     ~ acme/apart 1.0.0 is now removed (renamed)
    ");
    assert_eq!(list_mirror(&sandbox), sandbox.index("list").stdout);
    assert!(sandbox.read("copy/index.json").contains("renamed"));
    sandbox.run("index check --index-root ../copy").ok();
}

#[test]
fn mirror_can_copy_one_project_with_its_dependencies_or_only_locked_releases() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/top"]);
    mirror(&sandbox, "{url} --project acme/top").ok().never_says("warning");
    assert_snapshot!(list_mirror(&sandbox), @"
    pkg:sysand/acme/top    1.0.0
    pkg:sysand/acme/units  2.0.0
    pkg:sysand/acme/units  1.0.0
    urn:x:mid              1.0.0
    ");
    mirror(&sandbox, "{url} --project acme/typo").fails(1).says("does not have acme/typo");

    sandbox.remove("copy");
    sandbox.run("lock").ok();
    mirror(&sandbox, "{url} --lockfile sysand-lock.toml").ok();
    assert_snapshot!(list_mirror(&sandbox), @"
    pkg:sysand/acme/top    1.0.0
    pkg:sysand/acme/units  1.0.0
    urn:x:mid              1.0.0
    ");
}

#[test]
fn mirror_reports_skipped_releases_and_fails_on_a_digest_mismatch() {
    let sandbox = Sandbox::with(
        Layout::LegacyArchives,
        &releases(&[
            "acme/units 1.0.0",
            "acme/units 1.1.0",
            "acme/units draft",
            "acme/units 1.2.0+x",
            "acme/units 1.3.0; file:///x",
        ]),
        &[],
    );
    sandbox.remove(&format!("index/{}/1.1.0.kpar", sha256("pkg:sysand/acme/units")));
    assert_snapshot!(mirror(&sandbox, "{url}"), @"
    exit 0
    --- stderr
    warning: skipping acme/units `draft` in `[URL]/`: that version is not valid semver
    Fetching 4 projects
    Mirrored 1 release; 0 already present, 3 skipped
     + acme/units 1.0.0
    warning: skipped acme/units 1.1.0: the release is listed, but its files are missing
    warning: skipped acme/units 1.2.0+x: the archive is not valid for an index: `version`: the version `1.2.0+x` has build metadata; write `1.2.0`
    warning: skipped acme/units 1.3.0: the archive is not valid for an index: `usage[0].resource`: `file:///x` is a local path, which other users do not have; publish that project, and depend on it by its IRI
    ");

    sandbox.publish(Layout::Tree, &releases(&["acme/good 1.0.0", "acme/bad 1.0.0"]));
    sandbox.write("index/acme/bad/1.0.0/project.kpar", "tampered");
    mirror(&sandbox, "{url}").fails(4).says("DigestMismatch").says("+ acme/good 1.0.0");
    assert!(!sandbox.exists("copy/acme/bad"));
    mirror(&sandbox, "{url}/typo").fails(1).says("is not an index");
}

#[test]
fn export_legacy_writes_a_usable_legacy_index() {
    let mut published = releases(&GRAPH);
    published[1] = published[1].clone().with_status("yanked", "unsound");
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &["acme/top"]);
    sandbox.index("export-legacy ../legacy").ok();
    let [units, mid, apart] = ["pkg:sysand/acme/units", "urn:x:mid", "pkg:sysand/acme/apart"]
        .map(|iri| format!("legacy/{}", sha256(iri)));
    assert_eq!(sandbox.read(&format!("{units}/versions.txt")), "1.0.0\n");
    assert_eq!(sandbox.json(&format!("{units}/2.0.0.kpar/.project.json"))["usage"], json!([]));
    assert_eq!(sandbox.tree(&mid).0["1.0.0.kpar"], published[3].kpar());
    sandbox.run("sync --default-index ../legacy").ok();
    assert_eq!(sandbox.source("units")["checksum"], published[0].project_digest());

    sandbox.index("remove acme/apart --project").ok();
    sandbox.index("export-legacy ../legacy").ok();
    assert!(!sandbox.exists(&apart) && !sandbox.read("legacy/entries.txt").contains("apart"));
}

#[test]
fn mirror_copies_a_yank_even_if_a_signature_cannot_be_fetched() {
    let published = releases(&["acme/aaa 1.0.0", "acme/zzz 1.0.0"]);
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    let mirror = "index mirror {url} --index-root ../copy";
    sandbox.run(mirror).ok();
    sandbox.key("ada");
    sandbox.index("sign acme/aaa --version 1.0.0 --sign-key ../keys/ada").ok();
    sandbox.index("yank acme/zzz --version 1.0.0").ok();
    sandbox.server.intercept(|request, reply| {
        if request.file().ends_with(".sig") { Reply::status(403) } else { reply }
    });
    sandbox.run(mirror).fails(5);
    assert_eq!(sandbox.json("copy/acme/zzz/versions.json")["versions"][0]["status"], "yanked");
}

#[test]
fn a_tag_survives_the_removal_of_the_release_that_it_was_moved_from() {
    for remover in ["../index", "../copy"] {
        let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&GRAPH), &[]);
        sandbox.index("tag acme/units approved --version 1.0.0").ok();
        mirror(&sandbox, "{url}").ok();
        sandbox.index("tag acme/units approved --version 2.0.0").ok();
        sandbox
            .run(&format!("index remove acme/units --version 1.0.0 --index-root {remover}"))
            .ok();
        mirror(&sandbox, "{url}").ok().says("acme/units 2.0.0 is now tagged approved");
        let list = sandbox.json("copy/acme/units/versions.json");
        assert_eq!(list["versions"][0]["tags"], json!(["approved"]));
    }
}

#[test]
fn a_failing_file_stops_no_withdrawal_and_no_other_release() {
    let old = ["acme/aaa 1.0.0; acme/zzz", "acme/gone 1.0.0", "acme/zzz 1.0.0", "acme/zzz 1.1.0"];
    for (file, status, selection) in [
        ("acme/aaa/2.0.0/project.kpar", 403, ""),
        ("acme/aaa/2.0.0/project.kpar", 500, " --project acme/aaa --project acme/gone"),
        ("acme/aaa/versions.json", 500, ""),
        ("acme/aaa/versions.json", 403, " --project acme/aaa --project acme/gone"),
    ] {
        let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&old), &[]);
        sandbox.run("index init --catalog --index-root ../copy").ok();
        mirror(&sandbox, "{url}").ok();
        sandbox.write_archives(&releases(&["acme/aaa 2.0.0", "acme/zzz 2.0.0"]));
        for line in [
            "add --kpar-path ../kpars",
            "yank acme/zzz --version 1.1.0",
            "remove acme/gone --project",
        ] {
            sandbox.index(line).ok();
        }
        sandbox.server.intercept(move |request, reply| {
            if request.file() == file { Reply::status(status) } else { reply }
        });
        mirror(&sandbox, &format!("{{url}}{selection}"))
            .fails(5)
            .says("~ acme/zzz 1.1.0 is now yanked")
            .says("+ acme/zzz 2.0.0")
            .says(file)
            .says("was not copied");
        assert!(!sandbox.exists("copy/acme/gone/1.0.0"));
        assert_eq!(sandbox.read("copy/index.json").contains("removed"), selection.is_empty());
        sandbox.run("index check --index-root ../copy").ok();
    }
}

#[test]
fn a_mirror_stops_sending_requests_to_a_source_that_refuses_every_archive() {
    let published: Vec<_> = (0..300).map(|nth| release(&format!("acme/lib 1.{nth}.0"))).collect();
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    sandbox.server.intercept(|request, reply| {
        if request.file().ends_with(".kpar") { Reply::status(403) } else { reply }
    });
    mirror(&sandbox, "{url}").fails(5).says("and 280 more");
    assert!(sandbox.server.take_lines().len() < 150);
}
