//! Tests the hints about changing and serving an index.

use std::process::Command;

use serde_json::json;

use crate::support::{KERPIN, Layout, Sandbox, Served, release};

/// Serves acme/units, of which 1.0.0 is removed, 2.0.0 is yanked and 3.0.0 is available.
///
/// Returns the token too. The sandbox's default index does not have the project.
fn serve_each_status() -> (Sandbox, Served, String) {
    let mut sandbox = Sandbox::new(&[], &[]);
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    for version in ["1.0.0", "2.0.0", "3.0.0"] {
        let units = release(&format!("acme/units {version}"));
        served.upload(&token, &units, &units.kpar());
    }
    sandbox.run("index remove acme/units --version 1.0.0 --index-root ../served").ok();
    sandbox.run("index yank acme/units --version 2.0.0 --index-root ../served").ok();
    (sandbox, served, token)
}

#[test]
fn tagging_a_yanked_or_removed_version_suggests_an_available_version() {
    let (sandbox, served, _) = serve_each_status();
    for index in [served.url.as_str(), "../served"] {
        let tag = |version| {
            sandbox.run(&format!("tag acme/units approved --version {version} --index {index}"))
        };
        for (version, status) in [("1.0.0", "removed"), ("2.0.0", "yanked")] {
            tag(version)
                .fails(1)
                .says(&format!("acme/units {version} is {status}, so it cannot be tagged"))
                .says("tag an available version, such as 3.0.0")
                .never_says("Not Found");
        }
        tag("3.0.0").ok();
    }
}

#[test]
fn tagging_a_project_without_an_available_version_suggests_publishing() {
    let (sandbox, served, token) = serve_each_status();
    let run = |line: &str| sandbox.run(&format!("{line} --index {}", served.url));
    run("yank acme/units --version 3.0.0").ok();
    run("tag acme/units approved --version 3.0.0").fails(1).says("publish a new version");
    let units = release("acme/units 4.0.0");
    served.upload(&token, &units, &units.kpar());
    run("tag acme/units approved --version 4.0.0").ok();
}

#[test]
fn the_server_responds_with_404_only_for_a_version_that_does_not_exist() {
    let (_sandbox, served, token) = serve_each_status();
    for (route, version, status) in [
        ("tag", "2.0.0", 409),
        ("tag", "1.0.0", 409),
        ("yank", "1.0.0", 409),
        ("sign", "1.0.0", 409),
        ("deprecate", "1.0.0", 409),
        ("yank", "2.0.0", 200),
        ("deprecate", "2.0.0", 200),
        ("tag", "9.0.0", 404),
        ("yank", "9.0.0", 404),
        ("sign", "9.0.0", 404),
        ("deprecate", "9.0.0", 404),
    ] {
        let body = json!({
            "name": "acme/units",
            "version": version,
            "versions": version,
            "tag": "approved",
            "signature": "",
        });
        let response = served.request(
            &format!("POST /v1/{route}"),
            &[&format!("Authorization: Bearer {token}")],
            body.to_string().as_bytes(),
        );
        assert_eq!(response.status, status, "{route} {version}");
    }
}

#[test]
fn changing_a_removed_version_reports_that_it_is_removed() {
    let (sandbox, served, _) = serve_each_status();
    for index in [served.url.as_str(), "../served"] {
        for line in ["yank acme/units --version 1.0.0", "deprecate acme/units --versions 1.0.0"] {
            let ran = sandbox.run(&format!("{line} --index {index}")).fails(1);
            ran.says("acme/units 1.0.0 is removed").says("no action is needed");
        }
    }
    sandbox.key("acme");
    let sign = |version| {
        let flags = "--sign-key ../keys/acme --index ../served";
        sandbox.run(&format!("sign acme/units --version {version} {flags}"))
    };
    sign("1.0.0").fails(1).says("is removed").says("sign an available version, such as 3.0.0");
    sign("3.0.0").ok();
}

#[test]
fn deprecating_an_empty_range_lists_the_versions_of_that_index() {
    let (sandbox, _served, _) = serve_each_status();
    let deprecate =
        |range| sandbox.run(&format!("deprecate acme/units --versions {range} --index ../served"));
    deprecate("7.0.0").fails(1).says("`^7.0.0`").says("3.0.0, 2.0.0 (yanked), 1.0.0 (removed)");
    deprecate("3.0.0").ok();
}

#[test]
fn the_hint_for_a_missing_index_creates_the_index_at_that_address() {
    let sandbox = Sandbox::new(&[], &[]);
    let ran = sandbox.run("index list --index-root ../new").fails(1);
    sandbox.follow_hint(&ran).ok();
    sandbox.run("index list --index-root ../new").ok();
    assert!(!sandbox.exists("app/index.json"));
}

#[test]
fn the_hint_for_a_legacy_index_copies_that_index() {
    let sandbox = Sandbox::with(Layout::LegacyArchives, &[release("acme/units 1.0.0")], &[]);
    let ran = sandbox.index("list").fails(1);
    sandbox.follow_hint(&ran).ok();
    assert!(sandbox.exists("app/NEW_DIRECTORY/acme/units/1.0.0/project.kpar"));
}

#[test]
fn the_hint_for_an_unknown_project_lists_the_same_index() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let ran = sandbox.run("yank other/gearbox --version 1.0.0 --index ../index").fails(1);
    assert!(sandbox.follow_hint(&ran).ok().stdout.contains("acme/units"));
}

#[test]
fn the_hint_for_a_corrupt_archive_removes_that_version() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.write("index/acme/units/1.0.0/project.kpar", "corrupt");
    let ran = sandbox.index("sign acme/units --version 1.0.0 --statement").fails(4);
    sandbox.follow_hint(&ran).ok();
    sandbox.index("check").ok();
}

#[test]
fn the_hints_about_tokens_use_the_same_token_file() {
    let sandbox = Sandbox::new(&[], &[]);
    let revoke = |name| sandbox.run(&format!("index token revoke {name} --tokens ../tokens.toml"));
    sandbox.follow_hint(&revoke("unknown").fails(1).says("does not exist")).ok();
    let listed = sandbox.follow_hint(&revoke("unknown").fails(1).says("no token in")).ok();
    revoke(listed.stdout.split(' ').next().unwrap()).ok();
}

#[test]
fn the_hint_for_a_busy_address_suggests_a_port_that_is_always_free() {
    let sandbox = Sandbox::new(&[], &[]);
    let address = sandbox.server.url().replace("http://", "").replace('/', "");
    sandbox.index(&format!("serve --listen {address}")).fails(1).says("`--listen 127.0.0.1:0`");
    // `serve_root` passes the suggested flag.
    let served = sandbox.serve_root(Command::new(KERPIN), "../index", "", "serve.log");
    assert_eq!(served.get("/health").status, 200);
}

#[test]
fn warnings_and_pages_show_a_bare_constraint_as_a_range() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write_archives(&[release("acme/motor 1.0.0; acme/units 1.2.0")]);
    sandbox.index("add --kpar-path ../kpars").ok().says("depends on acme/units ^1.2.0");
    sandbox.index("site ../site --public-url https://index.example").ok();
    assert!(sandbox.read("site/acme/motor/index.html").contains("<code>^1.2.0</code>"));
    let entry = &sandbox.json("index/acme/motor/versions.json")["versions"][0];
    assert_eq!(entry["usage"][0]["versionConstraint"], "1.2.0");
}

#[test]
fn a_command_that_fails_on_an_invalid_project_list_changes_nothing() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.key("acme");
    sandbox.write_archives(&[release("acme/units 2.0.0")]);
    sandbox.run("index mirror ../index --index-root ../source").ok();
    sandbox.run("index remove acme/units --version 1.0.0 --index-root ../source").ok();
    // The first writer creates the lock file, which is not a change to the index.
    sandbox.index("settings --catalog off").ok();
    sandbox.write("index/index.json", "{");
    let before = sandbox.tree("index");
    for line in [
        "remove acme/units --version 1.0.0",
        "remove acme/units --project",
        "yank acme/units --version 1.0.0",
        "tag acme/units approved --version 1.0.0",
        "deprecate acme/units --versions 1.0.0",
        "sign acme/units --version 1.0.0 --sign-key ../keys/acme",
        "add --kpar-path ../kpars",
        "settings --contact me@example.org --catalog on",
        "mirror ../source",
    ] {
        sandbox.index(line).fails(1).says("index.json");
        assert!(sandbox.tree("index") == before, "{line}");
    }
}

#[test]
fn creating_an_index_is_not_suggested_in_a_project() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.run("index list").fails(1).says("`--index-root DIR`").never_says("index init");
    sandbox.run("index list --index-root ../index").ok();
    sandbox.run("yank acme/units --version 1.0.0 --index .").fails(1).never_says("--index-root");
}

#[test]
fn check_suggests_removing_a_release_only_if_the_files_of_that_release_are_damaged() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.index("settings --contact me@example.org").ok();
    for (file, code_if_missing) in [("index/index.json", 1), ("index/acme/units/versions.json", 4)]
    {
        let backup = sandbox.read(file);
        let check = |code| sandbox.index("check").fails(code).says("from a backup");
        sandbox.write(file, "{");
        check(4).never_says("index remove");
        sandbox.remove(file);
        check(code_if_missing).never_says("index remove").never_says("index init");
        sandbox.write(file, backup);
    }
    sandbox.write("index/acme/units/1.0.0/project.kpar", "corrupt");
    sandbox.index("check").fails(4).says("permanently delete it with `kerpin index remove");
    sandbox.index("remove acme/units --version 1.0.0").ok();
    sandbox.index("check").ok();
}

#[test]
fn a_token_for_a_project_without_a_publisher_suggests_the_full_name() {
    let sandbox = Sandbox::new(&[], &[]);
    let create =
        |name| sandbox.run(&format!("index token create --project {name} --tokens ../tokens.toml"));
    create("units").fails(1).says("write `--project publisher/name`").never_says("urn:");
    create("acme/units").ok().says("can publish the project `acme/units`");
}
