//! Tests the size limit of version lists, and that one invalid project does not block others.

use serde_json::json;

use crate::support::*;

const VERSION_LIST: &str = "index/acme/big/versions.json";

/// Returns an index in which acme/big 1.0.0 exports a name that is `bytes` long.
fn with_long_export(bytes: usize) -> Sandbox {
    let published = releases(&["acme/big 1.0.0", "acme/big 1.1.0", "acme/small 1.0.0"]);
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &["acme/big"]);
    sandbox.edit_json(VERSION_LIST, |list| list["versions"][1]["exports"] = json!(["PAD"]));
    sandbox.replace(VERSION_LIST, "PAD", &"x".repeat(bytes));
    sandbox
}

#[test]
fn add_rejects_a_release_that_would_make_the_version_list_too_large() {
    let sandbox = with_long_export(62 << 20);
    sandbox.write_archives(&[release("acme/big 2.0.0")]);
    insta::assert_snapshot!(sandbox.index("add --kpar-path ../kpars"), @"
    exit 1
    --- stderr
    error: nothing was added, because of 1 problem
      acme/big 2.0.0: the project's `versions.json` would be too close to the limit on the size of a project or version list (64 MiB); export fewer names, or remove old versions
    ");
    assert!(!sandbox.exists("index/acme/big/2.0.0"));
    sandbox.index("remove acme/big --version 1.0.0").ok();
    sandbox.index("add --kpar-path ../kpars").ok();
}

#[test]
fn remove_or_repair_fixes_a_version_list_that_is_too_large() {
    for line in ["remove acme/big --version 1.0.0", "repair"] {
        let sandbox = with_long_export(64 << 20);
        sandbox.index(line).ok();
        sandbox.run("lock").ok();
        assert_eq!(sandbox.pins(), ["big 1.1.0"]);
    }
}

#[test]
fn commands_on_a_whole_index_skip_and_report_an_invalid_project() {
    let sandbox = Sandbox::new(&["acme/bad 1.0.0", "acme/good 1.0.0"], &[]);
    sandbox.run("index mirror ../index --index-root ../copy").ok();
    sandbox.write("index/acme/bad/versions.json", "{");
    insta::assert_snapshot!(sandbox.index("list"), @"
    exit 1
    --- stdout
    pkg:sysand/acme/good  1.0.0
    --- stderr
    error: skipped 1 invalid project
      acme/bad: `[ROOT]/index/acme/bad/versions.json` is invalid at line 1, column 1: EOF while parsing an object

    hint: to see how to fix each problem, run `kerpin index check` with the same `--index-root`
    ");
    assert_eq!(
        sandbox.index("list --format json").fails(1).json()["projects"][0]["iri"],
        "pkg:sysand/acme/good"
    );
    sandbox.index("site ../site --public-url https://index.example").fails(1).says("acme/bad");
    assert!(sandbox.exists("site/acme/good/index.html") && sandbox.exists("site/index.html"));
    sandbox.index("export-legacy ../legacy").fails(1).says("acme/bad");
    assert_eq!(sandbox.read("legacy/entries.txt"), "pkg:sysand/acme/good\n");

    sandbox.run("index mirror ../index --index-root ../backup").ok().says("1 skipped");
    sandbox
        .run("index mirror ../index --index-root ../backup --strict")
        .fails(4)
        .says("acme/bad was skipped");
    sandbox.write_archives(&[release("acme/good 2.0.0")]);
    sandbox.run("index add --kpar-path ../kpars --index-root ../copy").ok();
    sandbox.index("mirror ../copy").ok().says("+ acme/good 2.0.0").says("skipped acme/bad");

    sandbox
        .index("remove acme/bad --project")
        .fails(1)
        .says("delete the file and run this command again");
    sandbox.remove("index/acme/bad/versions.json");
    sandbox.index("remove acme/bad --project").ok();
    sandbox.index("check").ok();
    assert!(!sandbox.exists("index/acme/bad"));
}
