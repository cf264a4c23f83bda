//! Tests how Kerpin finds indexes, detects their layout and validates their data.

use serde_json::json;

use crate::support::*;

const UNITS: &str = "index/acme/units/versions.json";

fn with_two_versions(layout: Layout) -> Sandbox {
    Sandbox::with(layout, &releases(&["acme/units 1.0.0", "acme/units 1.1.0"]), &["acme/units"])
}

#[test]
fn every_layout_locks_and_installs_the_same_files() {
    let published =
        releases(&["acme/units 1.0.0", "acme/units 1.1.0", "urn:x:top 1.0.0; acme/units ^1"]);
    for layout in Layout::ALL {
        for (flags, archive, directory) in [
            ("", if layout.is_legacy() { "remote_kpar" } else { "index_kpar" }, "remote_src"),
            (" --index ../index", "kpar_path", "src_path"),
        ] {
            let sandbox = Sandbox::with(layout, &published, &["urn:x:top"]);
            sandbox.run(&format!("sync{flags}")).ok().never_says("warning");
            assert_eq!(
                sandbox.tree("app/.sysand/lib/acme-units_1.1.0"),
                published[1].files(),
                "{layout:?}{flags}"
            );
            let (source, digest) = (sandbox.source("units"), published[1].project_digest());
            if layout == Layout::LegacyDirectories {
                assert!(source[directory].is_string() && source["checksum"] == digest, "{source}");
            } else {
                assert!(
                    source[archive].is_string()
                        && source["project_digest"] == digest
                        && source["kpar_digest"] == sha256(published[1].kpar()),
                    "{source}"
                );
            }
            sandbox.run("sync --locked --no-index").ok().says("nothing to do");
        }
    }
}

#[test]
fn a_missing_required_field_is_reported_with_the_url_and_version() {
    for field in ["usage", "project_digest", "kpar_size", "kpar_digest"] {
        let sandbox = with_two_versions(Layout::Tree);
        sandbox.edit_json(UNITS, |list| {
            drop(list["versions"][1].as_object_mut().unwrap().remove(field))
        });
        sandbox
            .run("lock")
            .fails(1)
            .says("[URL]/acme/units/versions.json")
            .says(&format!("version 1.0.0 is missing the required field `{field}`"));
    }
}

#[test]
fn malformed_version_list_entries_are_rejected() {
    for (field, value, message) in [
        ("version", json!(null), "is missing the required field `version`"),
        ("version", json!("1.1.0"), "1.1.0 is listed twice"),
        ("version", json!("1.0.0+x"), "has build metadata"),
        ("version", json!("1.0"), "is not valid semver"),
        ("usage", json!("none"), "`usage` of version 1.0.0 is not a list"),
        ("kpar_size", json!(-1), "`kpar_size` of version 1.0.0"),
        ("kpar_digest", json!(format!("sha256:{}", "A".repeat(64))), "lower-case hex"),
    ] {
        let sandbox = with_two_versions(Layout::Tree);
        sandbox.edit_json(UNITS, |list| list["versions"][1][field] = value);
        sandbox.run("lock").fails(1).says("versions.json` is invalid at line").says(message);
    }
}

#[test]
fn entry_order_and_unknown_fields_in_a_version_list_are_ignored() {
    let sandbox = with_two_versions(Layout::Tree);
    sandbox.edit_json(UNITS, |list| {
        list["versions"].as_array_mut().unwrap().reverse();
        (list["note"], list["versions"][0]["x"]) = (json!(1), json!({"y": []}));
    });
    sandbox.run("lock").ok();
    assert_eq!(sandbox.pins(), ["units 1.1.0"]);
}

#[test]
fn project_digest_is_required_with_strict_index_or_if_the_index_declares_it() {
    let sandbox = with_two_versions(Layout::TreeWithoutDigests);
    sandbox.run("lock --strict-index").fails(1).says("`project_digest` (`--strict-index` is on)");
    sandbox.write("index/sysand-index-config.json", r#"{"project_digests": true}"#);
    insta::assert_snapshot!(sandbox.run("lock --refresh"), @"
    exit 1
    --- stderr
    error: `[URL]/acme/units/versions.json` is invalid at line 4, column 18
      version 1.1.0 is missing the required field `project_digest` (the index's settings require it)

    hint: ask the index's maintainer to add it with `kerpin index repair`
    ");
}

#[test]
fn a_project_digest_that_cannot_be_computed_is_omitted_from_the_lockfile() {
    let sandbox = with_two_versions(Layout::TreeWithoutDigests);
    sandbox.edit_json("index/acme/units/1.1.0/.meta.json", |meta| {
        meta["checksum"]["model.sysml"] = json!({"value": "", "algorithm": "NONE"})
    });
    sandbox.run("sync").ok();
    assert_eq!(sandbox.source("units").get("project_digest"), None);
}

#[test]
fn manifests_are_checked_against_the_listed_digest() {
    let sandbox = with_two_versions(Layout::Tree);
    sandbox.edit_json("index/acme/units/1.1.0/.meta.json", |meta| {
        meta["index"]["Sneaky"] = json!("model.sysml")
    });
    sandbox.run("lock").fails(4).says("DigestMismatch").says("`project_digest`");
    assert!(!sandbox.exists("app/sysand-lock.toml"));
}

#[test]
fn the_older_form_of_the_project_digest_is_accepted() {
    let (sandbox, units) = (with_two_versions(Layout::TreeWithExtras), release("acme/units 1.1.0"));
    let mut info = units.info();
    info["usage"] = json!([]);
    sandbox.replace(UNITS, &units.project_digest(), &sha256(format!("{info}{}", units.meta())));
    sandbox.run("sync").ok();
    sandbox.run("verify").ok();
}

#[test]
fn a_url_that_is_not_an_index_is_not_reported_as_a_missing_project() {
    let sandbox = with_two_versions(Layout::Tree);
    insta::assert_snapshot!(sandbox.run("lock --index {url}/typo"), @"
    exit 1
    --- stderr
    error: `[URL]/typo/` is not an index
      it has neither `index.json` nor `entries.txt`

    hint: check that the URL is the index's root, not the page of a project
    hint: GitLab and GitHub also return 404 for a private repository. If the index is private, set its credentials in the `SYSAND_CRED_*` environment variables
    ");
    sandbox.run("lock --index ../typo").fails(1).says("is not an index");
}

#[test]
fn the_index_layout_is_detected_only_once() {
    let sandbox = Sandbox::with(
        Layout::LegacyArchives,
        &releases(&["acme/aaa 1.0.0; acme/ccc", "acme/bbb 1.0.0", "acme/ccc 1.0.0"]),
        &["acme/aaa", "acme/bbb"],
    );
    sandbox.run("lock").ok();
    let lines = sandbox.server.take_lines();
    for probe in ["GET /sysand-index-config.json", "HEAD /index.json", "GET /entries.txt"] {
        assert_eq!(lines.iter().filter(|line| *line == probe).count(), 1, "{lines:#?}");
    }
    assert!(!lines.contains(&"GET /acme/ccc/versions.json".to_owned()));
}

#[test]
fn an_index_with_both_layouts_is_read_as_a_tree_index() {
    let sandbox = with_two_versions(Layout::Tree);
    Layout::LegacyArchives
        .index(&releases(&["acme/units 9.0.0", "acme/old 1.0.0"]))
        .write(&sandbox.path("index"));
    sandbox.run("lock").ok();
    assert_eq!(sandbox.pins(), ["units 1.1.0"]);
    sandbox.uses(&["acme/old"]);
    sandbox.run("lock").fails(3).says("no index has acme/old");
}

#[test]
fn the_index_root_setting_is_followed_and_validated() {
    let sandbox = with_two_versions(Layout::Tree);
    let config = "index/front/sysand-index-config.json";
    sandbox.write(
        config,
        json!({"index_root": sandbox.server.url() + "/{path_raw}?ref=main"}).to_string(),
    );
    sandbox.run("sync --default-index {url}/front").ok();
    assert_eq!(
        sandbox.source("units")["index_kpar"],
        sandbox.server.url() + "/acme/units/1.1.0/project.kpar?ref=main"
    );
    assert!(
        sandbox.server.take_requests().iter().all(|request| request
            .header("accept")
            .unwrap()
            .contains("application/vnd.github.raw"))
    );

    for root in ["../elsewhere", "file:///etc", "http://me:hunter2@127.0.0.1:9/"] {
        sandbox.write(config, json!({"index_root": root}).to_string());
        sandbox
            .run("update --default-index {url}/front")
            .fails(1)
            .says("`index_root` must be an absolute")
            .never_says("hunter2");
    }
}

#[test]
fn only_the_archives_that_the_solver_needs_are_fetched_from_a_legacy_index() {
    let mut published = releases(&["URN:x:units 1.0.0", "URN:x:units 2.0.0", "URN:x:units 1.1.0"]);
    published.push(release("URN:x:units 2024.beta"));
    let sandbox = Sandbox::with(Layout::LegacyArchives, &published, &["urn:x:units ^1"]);
    insta::assert_snapshot!(sandbox.run("sync"), @"
    exit 0
    --- stderr
    warning: skipping urn:x:units `2024.beta` in `[URL]/`: that version is not valid semver
    Locked 1 project
    Fetching 1 project (662 B)
    Synced `.sysand`: 1 added, 0 changed, 0 removed
     + urn:x:units 1.1.0
    ");
    let archives: Vec<_> =
        sandbox.server.take_lines().into_iter().filter(|line| line.ends_with(".kpar")).collect();
    assert_eq!(archives, [format!("GET /{}/1.1.0.kpar", sha256("URN:x:units"))]);
}

#[test]
fn indexes_from_flags_environment_variables_and_files_follow_their_precedence() {
    let mut sandbox = with_two_versions(Layout::Tree);
    // Each index has a different major version, so the locked version shows which index was used.
    let names = ["flag", "named", "user", "project", "marked"];
    for (major, (name, layout)) in (2..).zip(names.iter().zip(Layout::ALL)) {
        layout.index(&[release(&format!("acme/units {major}.0.0"))]).write(&sandbox.path(name));
    }
    let selected_version = |sandbox: &Sandbox, flags: &str| {
        sandbox.run(&format!("update --switch-index{flags}")).ok();
        sandbox.pins().join("")
    };
    sandbox.write("app/sysand.toml", "[[index]]\nurl = '../marked'\ndefault = true\n");
    assert_eq!(selected_version(&sandbox, ""), "units 1.1.0");
    sandbox.set("SYSAND_DEFAULT_INDEX", "");
    assert_eq!(selected_version(&sandbox, ""), "units 6.0.0");
    sandbox.set("SYSAND_DEFAULT_INDEX", sandbox.server.url());
    sandbox.write("app/sysand.toml", "[[index]]\nname = 'ours'\nurl = '../project'\n");
    assert_eq!(selected_version(&sandbox, ""), "units 5.0.0");
    let user = user_config_directory();
    sandbox.write(
        &format!("{user}/sysand/sysand.toml"),
        format!("[[index]]\nurl = '{}'\n", sandbox.file_url("user")),
    );
    assert_eq!(selected_version(&sandbox, ""), "units 4.0.0");
    assert_eq!(selected_version(&sandbox, " --no-config"), "units 1.1.0");
    sandbox.write("named.toml", "[[index]]\nurl = 'named'\n");
    sandbox.set("SYSAND_CONFIG_FILE", "../named.toml");
    assert_eq!(selected_version(&sandbox, " --no-config"), "units 3.0.0");
    assert_eq!(selected_version(&sandbox, " --index ../flag,../user"), "units 2.0.0");
    sandbox.set("SYSAND_INDEX", "../marked,../flag");
    assert_eq!(selected_version(&sandbox, ""), "units 6.0.0");
    sandbox.run("update --no-index").fails(3).says("No index was searched");
}

#[test]
fn the_first_index_with_a_project_is_used_and_a_hint_names_hidden_versions() {
    let sandbox =
        Sandbox::new(&["acme/units 2.0.0", "acme/other 1.0.0"], &["acme/units", "acme/other"]);
    Layout::LegacyArchives.index(&releases(&["acme/units 1.0.0"])).write(&sandbox.path("private"));
    sandbox.run("lock --index ../private").ok();
    assert_eq!(sandbox.pins(), ["other 1.0.0", "units 1.0.0"]);
    assert!(
        sandbox
            .server
            .take_lines()
            .iter()
            .all(|line| !line.contains("units") && !line.contains("index.json"))
    );

    sandbox.uses(&["acme/units ^2"]);
    insta::assert_snapshot!(sandbox.run("lock --index ../private"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/units ^2, but no version matches. The nearest is 1.0.0.

    hint: acme/units 1.0.0 would work; try `kerpin add acme/units ^1 --index ../private`
    hint: `[URL]/` has acme/units 2.0.0, but Kerpin uses only the first index that has the project, which is `[ROOT]/private`. Pass `--index-strategy merge` to use versions from all indexes
    ");
    sandbox.run("lock --index ../private --index-strategy merge").ok();
    assert_eq!(sandbox.pins(), ["units 2.0.0"]);
}
