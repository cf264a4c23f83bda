//! Tests the publication dates, deprecations and tags of releases, and the contact of an index.

use serde_json::{Value, json};

use crate::support::*;

/// Returns an index in which 1.0.0 was published on 2020-01-01, 1.1.0 at noon on 2020-06-01, and
/// the other versions just now.
fn with_dated_releases() -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.index("init --catalog").ok();
    for (version, time) in
        [("1.0.0", "1577836800"), ("1.1.0", "1591012800"), ("1.2.0", ""), ("2.0.0-rc.1", "")]
    {
        sandbox.write("new.kpar", release(&format!("acme/units {version}")).kpar());
        let mut add = sandbox.command("index add --kpar-path ../new.kpar --index-root ../index");
        sandbox.finish(add.env("SOURCE_DATE_EPOCH", time)).ok();
    }
    sandbox.uses(&["acme/units"]);
    sandbox
}

fn releases_in(sandbox: &Sandbox, root: &str) -> Value {
    sandbox.run(&format!("index list --format json --index-root ../{root}")).ok().json()["projects"]
        [0]["versions"]
        .take()
}

#[test]
fn exclude_newer_accepts_a_date_a_timestamp_or_a_duration() {
    let sandbox = with_dated_releases();
    assert_eq!(releases_in(&sandbox, "index")[2]["published"], "2020-06-01T12:00:00Z");
    for (cutoff, version) in [
        ("2020-06-01", "1.1.0"),
        ("2020-06-01T13:00:00+02:00", "1.0.0"),
        ("7d", "1.1.0"),
        ("9000-01-01", "1.2.0"),
    ] {
        for flag in ["", " --refresh"] {
            sandbox.remove("app/sysand-lock.toml");
            sandbox.run(&format!("lock --exclude-newer {cutoff}{flag}")).ok().never_says("warning");
            assert_eq!(sandbox.pins(), [format!("units {version}")], "{cutoff}");
        }
    }
    sandbox.write_archives(&[release("acme/wheels 1.0.0")]);
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.run("add acme/wheels --exclude-newer 7d").ok().says("but stays locked");
    sandbox.run("lock --check --exclude-newer 7d").fails(6);
    sandbox
        .run("lock --exclude-newer 7d")
        .ok()
        .says("was downgraded from 1.2.0 to 1.1.0")
        .says("`--exclude-newer` excludes");
    sandbox.run("update acme/units --exclude-newer 7d").ok().says("is held back at 1.1.0");
    insta::assert_snapshot!(sandbox.run("lock --exclude-newer 2019-12-31"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/wheels, but `--exclude-newer` excludes every matching version: 1.0.0.
      Releases published after 2019-12-31T23:59:59Z were excluded.

    hint: try a later date for `--exclude-newer`, or remove that setting
    ");
    sandbox.run("lock --exclude-newer soon").fails(2).says("a duration such as `7d`");
    let mut add = sandbox.command("index add --kpar-path ../new.kpar --index-root ../index");
    sandbox
        .finish(add.env("SOURCE_DATE_EPOCH", "now"))
        .fails(1)
        .says("`SOURCE_DATE_EPOCH` is not a valid timestamp");
}

#[test]
fn exclude_newer_warns_about_missing_dates_and_mirror_does_not_add_dates() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox
        .run("lock --exclude-newer 2020-01-01")
        .ok()
        .says("`[URL]/` has no publication dates for acme/units 1.0.0");
    sandbox.run("index mirror {url} --index-root ../copy").ok();
    assert_eq!(releases_in(&sandbox, "copy")[0]["published"], Value::Null);
}

#[test]
fn a_deprecation_is_reported_before_and_after_its_date_and_does_not_block_sync() {
    let sandbox = with_dated_releases();
    sandbox.index("deprecate acme/units --versions >=2").ok().says("units 2.0.0-rc.1 as");
    sandbox.index("remove acme/units --version 2.0.0-rc.1").ok();
    for (date, message) in [
        ("2999-01-01", "to be deprecated on 2999-01-01 (old)"),
        ("2021-01-01", "deprecated since 2021-01-01 (old)"),
    ] {
        sandbox
            .index(&format!("deprecate acme/units --versions >=1.1 --date {date} --reason old"))
            .ok()
            .says("1.2.0, 1.1.0 as");
        for line in ["update", "lock", "sync"] {
            sandbox.remove("app/sysand-lock.toml");
            sandbox.run(line).ok().says(&format!("warning: acme/units 1.2.0 is {message}"));
        }
        for line in ["outdated", "info acme/units"] {
            assert!(sandbox.run(line).ok().stdout.contains(message), "{line}");
        }
        assert_eq!(
            sandbox.run("outdated --format json").ok().json()["projects"][0]["deprecation_date"],
            date
        );
        sandbox.index("site").ok();
        assert!(sandbox.read("index/acme/units/index.html").contains(message));
    }
    sandbox.index("deprecate acme/units --versions ^3").fails(1).says("no version of acme/units");
    sandbox.index("deprecate acme/units --versions * --undo").ok();
    sandbox.run("update").ok().never_says("deprecated");
    sandbox.index("check").ok();
}

#[test]
fn a_tag_can_be_moved_and_add_writes_the_currently_tagged_version() {
    let sandbox = with_dated_releases();
    let add_and_get_constraint = |argument: &str| {
        sandbox.run(&format!("add {argument}")).ok();
        assert!(!sandbox.read("app/sysand-lock.toml").contains("approved"));
        sandbox.json("app/.project.json")["usage"][0]["versionConstraint"].take()
    };
    for version in ["1.0.0", "2.0.0-rc.1", "1.1.0"] {
        sandbox.index(&format!("tag acme/units approved --version {version}")).ok();
        assert_eq!(add_and_get_constraint("acme/units@approved"), format!("={version}"));
    }
    assert_eq!(add_and_get_constraint("units@latest"), "=1.2.0");
    assert_eq!(add_and_get_constraint("acme/units@latest --exclude-newer 2020-01-01"), "=1.0.0");
    assert_eq!(sandbox.run("info acme/units@approved version").ok().stdout, "1.1.0\n");
    insta::assert_snapshot!(sandbox.run("add acme/units@beta"), @"
    exit 1
    --- stderr
    error: `beta` is neither a constraint nor a tag of acme/units
      available tags: approved, latest

    hint: run `kerpin info acme/units` to list the versions
    ");
    for name in ["latest", "v2", "1.0", "x", "a/b"] {
        sandbox.index(&format!("tag acme/units {name} --version 1.0.0")).fails(1);
    }
    sandbox.index("yank acme/units --version 1.1.0").ok();
    sandbox.run("add acme/units@approved").fails(3).says("1.1.0 is yanked");
    sandbox.index("tag acme/units beta --version 1.1.0").fails(1);
    sandbox.index("tag acme/units approved --delete").ok().says("Deleted");
    sandbox.run("add acme/units@approved").fails(1);
    sandbox.index("check").ok();
}

#[test]
fn mirror_copies_tags_and_deprecations_but_keeps_local_changes() {
    let sandbox = with_dated_releases();
    let mirror = || sandbox.run("index mirror {url} --index-root ../copy").ok();
    for line in [
        "tag acme/units beta --version 1.0.0",
        "deprecate acme/units --versions <1.2 --date 2021-01-01",
        "tag acme/units beta --version 1.1.0",
        "deprecate acme/units --versions =1.1.0 --undo",
        "tag acme/units beta --delete",
        "tag acme/units approved --version 1.0.0",
    ] {
        sandbox.index(line).ok();
        mirror();
        assert_eq!(releases_in(&sandbox, "copy"), releases_in(&sandbox, "index"), "{line}");
    }
    for line in [
        "tag acme/units approved --version 1.1.0",
        "tag acme/units ours --version 1.1.0",
        "deprecate acme/units --versions =1.2.0",
    ] {
        sandbox.run(&format!("index {line} --index-root ../copy")).ok();
    }
    // The mirror now has its own tags and deprecation, and mirroring again must keep them.
    let customized = releases_in(&sandbox, "copy");
    sandbox.index("tag acme/units approved --version 1.2.0").ok();
    mirror();
    assert_eq!(releases_in(&sandbox, "copy"), customized);

    let served = sandbox.serve("--upstream {url}");
    served.get("/acme/units/versions.json");
    assert_eq!(releases_in(&sandbox, "served"), releases_in(&sandbox, "index"));
}

#[test]
fn the_server_accepts_tags_and_deprecations_and_escapes_tsv_cells() {
    let mut sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml --public-url https://index.example/");
    for new in releases(&["acme/units 1.0.0", "acme/units 1.1.0"]) {
        served.upload(&token, &new, &new.kpar());
    }
    // The reason has a spreadsheet formula and control characters, which TSV output must escape.
    let reason = "=cmd()\tand\na \\ \u{1b}[2J";
    let body =
        json!({"name": "acme/units", "versions": "=1.0.0", "date": "2021-01-01", "reason": reason});
    let bearer = format!("Authorization: Bearer {token}");
    assert_eq!(
        served.request("POST /v1/deprecate", &[&bearer], body.to_string().as_bytes()).status,
        200
    );
    drop(served);

    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    let run_on_server = |line: &str| sandbox.run(&format!("{line} --index {}", served.url));
    run_on_server("tag acme/units approved --version 1.0.0").ok().says("Tagged acme/units 1.0.0");
    run_on_server("tag acme/units gone --version 1.1.0").ok();
    run_on_server("tag acme/units gone --delete").ok().says("Deleted");
    run_on_server("tag acme/units approved --version 3.0.0").fails(1).says("has no version 3.0.0");
    run_on_server("tag other/units approved --version 1.0.0")
        .fails(5)
        .says("the token can change only projects of `acme`");
    run_on_server("deprecate acme/units --versions =1.1.0").ok().says("deprecated since");
    run_on_server("deprecate acme/units --versions =1.1.0 --undo").ok();

    let query_dependency =
        |query: &str| served.get(&format!("/v1/dependency?name=acme/units&{query}"));
    for (tag, versions) in [("approved", &["1.0.0"][..]), ("latest", &["1.1.0"]), ("gone", &[])] {
        let rows = query_dependency(&format!("tag={tag}")).json();
        assert_eq!(
            rows.as_array().unwrap().iter().map(|row| &row["version"]).collect::<Vec<_>>(),
            versions
        );
    }
    insta::assert_snapshot!(query_dependency("format=tsv").text().replace(&served.url, "[URL]").replace('\t', " | "), @r"
    name | version | uri | sha256 | size | status | published | deprecation_date | deprecation_reason | tags
    acme/units | 1.1.0 | [URL]/acme/units/1.1.0/project.kpar | 76734242b74ea8cf2f1c4a89d4594431d07ffdd287a5b82bd9a423288f7b0990 | 683 | available | 2026-01-01T00:00:00Z | - | - | latest
    acme/units | 1.0.0 | [URL]/acme/units/1.0.0/project.kpar | 69260caf25014e9aadb6fe92e75670782e7cf36315d03f12f74c3244fad44074 | 683 | available | 2026-01-01T00:00:00Z | 2021-01-01 | '=cmd()\tand\na \\ \u{1b}[2J | approved
    ");
    assert_eq!(query_dependency("format=xml").status, 400);
    assert_eq!(served.get("/v1/search?q=none&format=tsv").text().lines().count(), 1);
}

#[test]
fn the_index_contact_is_shown_in_hints_and_on_the_site() {
    let sandbox = with_dated_releases();
    sandbox.index("settings --contact a\nb").fails(1);
    assert!(
        sandbox
            .index("settings --contact help@index.example")
            .ok()
            .stdout
            .contains("contact: help@")
    );
    sandbox.run("add acme/absent").fails(3).says("contact help@index.example");
    sandbox.index("site").ok();
    assert!(sandbox.read("index/index.html").contains("help@index.example"));

    let contact = "the index's contact is help@index.example";
    sandbox.run("lock").ok();
    sandbox.write("index/acme/units/1.2.0/project.kpar", "damaged");
    sandbox.run("sync").fails(4).says(contact);
    sandbox.replace_archive("acme/units", "1.2.0", b"other");
    sandbox.run("update --refresh").fails(4).says(contact);
    sandbox.edit_json("index/acme/units/versions.json", |list| {
        list["versions"][0]["project_digest"] = Value::Null
    });
    sandbox.run("update --refresh").fails(1).says(contact);
    assert!(
        !sandbox
            .run_with("index settings --index-root ../index --contact", &[""])
            .ok()
            .stdout
            .contains("contact")
    );
}
