//! Tests releasing a workspace, and finishing a release that was interrupted.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

/// The members, with each dependent before its dependencies.
const MEMBERS: [&str; 3] = [
    "acme/app 1.0.0; acme/motor 1; acme/units 1",
    "acme/motor 1.0.0; acme/units 1",
    "acme/units 1.0.0",
];

/// Starts a server for `served/`, and returns the command that publishes the workspace to it.
fn serve(sandbox: &mut Sandbox, token_flags: &str) -> (Served, String) {
    let token = sandbox.token(token_flags);
    sandbox.run("index init --catalog --index-root ../served").ok();
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    let publish = format!("publish --workspace --index {}", served.url);
    (served, publish)
}

#[test]
fn a_workspace_is_built_and_published_in_dependency_order() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    sandbox.run("publish --index ../index").fails(1).says("pass `--workspace`");
    assert_snapshot!(sandbox.run("publish --workspace --strict --index ../index"), @"
    exit 0
    --- stderr
    Built `[ROOT]/app/output/app-1.0.0.kpar`
    Built `[ROOT]/app/output/motor-1.0.0.kpar`
    Built `[ROOT]/app/output/units-1.0.0.kpar`
    Published acme/units 1.0.0 to `[ROOT]/index` as a new project
    Published acme/motor 1.0.0 to `[ROOT]/index` as a new project
    Published acme/app 1.0.0 to `[ROOT]/index` as a new project
    ");
    sandbox.run("version major --workspace").ok();
    sandbox.run("-C acme/app publish --workspace --index {root}/index").ok().never_says("warning");
    sandbox.run("clone acme/app --target ../copy").ok();
    assert_eq!(sandbox.pins_in("copy"), ["motor 2.0.0", "units 2.0.0"]);
}

#[test]
fn only_a_missing_or_outdated_archive_is_built() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    sandbox.run("build --compression stored --keep-index").ok();
    let built = || {
        let ran = sandbox.run("publish --workspace --dry-run --index ../index").ok();
        ran.stderr.matches("Built").count()
    };
    assert_eq!(built(), 0);
    sandbox.run("-C acme/app info description --set new").ok();
    assert_eq!(built(), 1);
    sandbox.run("-C acme/app info includes-derived --set true").ok();
    assert_eq!(built(), 1);
    sandbox.write("app/acme/units/model.sysml", "package acme_units { part def Metre; }");
    sandbox.write("app/output/motor-1.0.0.kpar", "not an archive");
    assert_eq!(built(), 2);
    sandbox.write("app/LICENSES/MIT.txt", "new text");
    assert_eq!(built(), 3);
    assert_eq!(built(), 0);
}

#[test]
fn archives_that_were_built_with_another_version_can_be_published_and_locked() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    sandbox.run("build dist --version 1.1.0-dev.42").ok();
    sandbox.run("publish dist --strict --index ../index").ok().never_says("warning");
    sandbox.run("clone acme/app@1.1.0-dev.42 --target ../copy").ok();
    assert_eq!(sandbox.pins_in("copy"), ["motor 1.1.0-dev.42", "units 1.1.0-dev.42"]);
}

#[test]
fn members_that_differ_only_in_their_iris_are_each_published_under_their_own_iri() {
    let mut sandbox = Sandbox::workspace(&[]);
    for side in ["north", "south"] {
        release(&format!("urn:{side}:lib 1.0.0"))
            .files()
            .write(&sandbox.path(&format!("app/{side}")));
        sandbox.edit_json("app/.workspace.json", |file| {
            let member = json!({"path": side, "iris": [format!("urn:{side}:lib")]});
            file["projects"].as_array_mut().unwrap().push(member);
        });
    }
    let (_served, publish) = serve(&mut sandbox, "--publisher acme");
    sandbox.run(&publish).fails(1).says("a server accepts only");
    sandbox.run("publish output --index ../index").ok();
    sandbox.run("clone urn:south:lib --target ../copy").ok();
    assert!(sandbox.read("copy/model.sysml").contains("urn_south_lib"));
}

#[test]
fn a_second_run_finishes_an_interrupted_release() {
    let mut sandbox = Sandbox::workspace(&MEMBERS);
    let (served, publish) = serve(&mut sandbox, "--project acme/units");
    let failed = sandbox.run(&publish).fails(5).says("Published acme/units");
    failed.says("complete for 1 of 3 releases").says("run this command again");

    let token = sandbox.token("--publisher acme");
    sandbox.use_token(&served.url, &token);
    let resume = format!("{publish} --skip-existing");
    sandbox.run(&resume).ok().says("Kept acme/units").says("Published acme/app");
    sandbox.variables.clear();
    sandbox.run(&resume).ok().says("Kept acme/app");
}

#[test]
fn a_server_error_after_the_version_list_is_written_is_not_a_success() {
    for flags in ["", " --skip-existing"] {
        let mut sandbox = Sandbox::workspace(&["acme/units 1.0.0"]);
        let (_served, publish) = serve(&mut sandbox, "--publisher acme");
        // The server cannot replace a directory with the catalog.
        let catalog = "served/catalog.jsonl.gz";
        let old_catalog = std::fs::read(sandbox.path(catalog)).unwrap();
        sandbox.remove(catalog);
        sandbox.write(&format!("{catalog}/blocker"), "");
        sandbox.run(&publish).fails(5).says("500").never_says("Published").never_says("Kept");
        assert!(sandbox.exists("served/acme/units/versions.json"));

        sandbox.remove(catalog);
        sandbox.write(catalog, old_catalog);
        sandbox.run("index check --index-root ../served").fails(4);
        sandbox.run(&format!("{publish}{flags}")).ok();
        sandbox.run("index check --index-root ../served").ok();

        // Now the server seems to have failed before it wrote `index.json`.
        sandbox.edit_json("served/index.json", |list| list["projects"] = json!([]));
        sandbox.run(&format!("{publish}{flags}")).ok();
        assert!(sandbox.read("served/index.json").contains("acme/units"));
    }
}

/// Makes the default index accept uploads through `respond`, which gets the number of the upload.
fn mock_uploads(sandbox: &mut Sandbox, respond: impl Fn(usize) -> Reply + Send + Sync + 'static) {
    let settings = json!({"api_root": sandbox.server.url() + "/api"});
    sandbox.write("index/sysand-index-config.json", settings.to_string());
    sandbox.use_token(&sandbox.server.url(), "token");
    let uploads = AtomicUsize::new(0);
    sandbox.server.intercept(move |request, reply| match request.method.as_str() {
        "POST" => respond(uploads.fetch_add(1, Ordering::SeqCst)),
        _ => reply,
    });
}

#[test]
fn an_upload_is_repeated_after_a_server_error_even_if_the_version_is_listed() {
    let mut sandbox = Sandbox::workspace(&["acme/units 1.0.0"]);
    let add = Mutex::new(sandbox.command("index add -q --index-root ../index --kpar-path output"));
    mock_uploads(&mut sandbox, move |upload| {
        assert!(add.lock().unwrap().status().unwrap().success());
        Reply::status(if upload == 0 { 500 } else { 409 })
    });
    sandbox.run("publish --workspace --index {url}").ok().says("Published acme/units");
    assert_eq!(sandbox.server.take_lines().iter().filter(|it| it.starts_with("POST")).count(), 2);
}

#[test]
fn an_accepted_release_is_confirmed_in_the_index() {
    let mut sandbox = Sandbox::workspace(&["acme/units 1.0.0"]);
    mock_uploads(&mut sandbox, |_| Reply::status(201));
    sandbox.run("publish --workspace --index {url}").ok().says("could not find that release");

    let index = sandbox.path("index");
    mock_uploads(&mut sandbox, move |_| {
        Layout::Tree.index(&releases(&["acme/units 1.0.0"])).write(&index);
        Reply::status(201)
    });
    sandbox.run("publish --workspace --index {url}").fails(4).says("with other contents");
}

#[test]
fn nothing_is_sent_if_the_index_cannot_be_checked_because_of_an_outage() {
    let mut sandbox = Sandbox::workspace(&MEMBERS);
    mock_uploads(&mut sandbox, |_| Reply::status(201));
    for (status, code, message) in [(500, 5, "500"), (403, 0, "could not check the published")] {
        sandbox.server.intercept(move |request, reply| match request.method.as_str() {
            "POST" => Reply::status(201),
            _ if request.path.ends_with("app/versions.json") => Reply::status(status),
            _ => reply,
        });
        sandbox.run("publish --workspace --index {url}").fails(code).says(message);
        let is_sent = sandbox.server.take_lines().iter().any(|line| line.starts_with("POST"));
        assert_eq!(is_sent, code == 0);
    }
}

#[test]
fn the_hint_for_a_changed_member_raises_the_version_of_that_member() {
    let sandbox = Sandbox::workspace(&MEMBERS);
    let publish = "publish --workspace --index ../index";
    sandbox.run(publish).ok();
    // A new README does not affect the dependents, so the member can also be skipped.
    sandbox.write("app/acme/motor/README.md", "new");
    sandbox.run("-C acme/app version patch").ok();
    sandbox.run(&format!("{publish} --strict --skip-existing --dry-run")).ok();
    sandbox.follow_hint(&sandbox.run(publish).fails(1)).ok();
    sandbox.run(publish).ok().says("Published acme/motor 1.0.1");
}
