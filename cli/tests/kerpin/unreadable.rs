//! Tests that an unreadable index file causes an error, and is never treated as missing.

use serde_json::json;

use crate::support::*;

const SETTINGS: &str = "index/sysand-index-config.json";
const VERSION_LIST: &str = "index/acme/units/versions.json";

/// Every command that changes an index directly.
const WRITES: [&str; 16] = [
    "index add --kpar-path ../kpars --index-root ../index",
    "index add --kpar-path ../kpars --dry-run --index-root ../index",
    "index yank acme/units --version 1.0.0 --index-root ../index",
    "index remove acme/units --version 1.0.0 --index-root ../index",
    "index remove acme/units --project --index-root ../index",
    "index tag acme/units approved --version 1.0.0 --index-root ../index",
    "index deprecate acme/units --versions * --index-root ../index",
    "index sign acme/units --version 1.0.0 --sign-key ../keys/ada --index-root ../index",
    "index settings --contact help@example.com --index-root ../index",
    "index settings --catalog off --index-root ../index",
    "index repair --index-root ../index",
    "index mirror ../source --index-root ../index",
    "publish ../kpars/units-2.0.0.kpar --index ../index",
    "yank acme/units 1.0.0 --index ../index",
    "tag acme/units approved --version 1.0.0 --index ../index",
    "deprecate acme/units --versions * --index ../index",
];

/// Creates an index with a catalog, and the files that the commands in [`WRITES`] need.
fn prepared() -> Sandbox {
    let published = releases(&["acme/units 1.0.0", "acme/units 1.1.0", "acme/other 1.0.0"]);
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &[]);
    sandbox.index("settings --catalog on").ok();
    let new = [release("acme/units 2.0.0")];
    sandbox.write_archives(&new);
    Layout::TreeWithExtras.index(&new).write(&sandbox.path("source"));
    sandbox.key("ada");
    sandbox
}

/// Replaces a file with a directory. Unlike a permission change, this also works as root.
fn make_unreadable(sandbox: &Sandbox, name: &str) {
    std::fs::rename(sandbox.path(name), sandbox.path("kept")).unwrap();
    std::fs::create_dir(sandbox.path(name)).unwrap();
}

fn restore(sandbox: &Sandbox, name: &str) {
    std::fs::remove_dir(sandbox.path(name)).unwrap();
    std::fs::rename(sandbox.path("kept"), sandbox.path(name)).unwrap();
}

fn assert_no_write_changes_anything(sandbox: &Sandbox, lines: &[&str], file: &str) {
    let before = sandbox.tree("index").0;
    for line in lines {
        sandbox.run(line).fails(1).says(file);
        assert!(sandbox.tree("index").0 == before, "`{line}` changed the index");
    }
}

fn serve(sandbox: &Sandbox, flags: &str) -> Served {
    sandbox.serve_root(std::process::Command::new(KERPIN), "../index", flags, "serve.log")
}

/// Returns the code and path of each error that `index check` reports.
fn faults(sandbox: &Sandbox) -> Vec<String> {
    let report = sandbox.index("check --format json").fails(4).json();
    let line = |fault: &serde_json::Value| {
        format!("{} {}", fault["code"].as_str().unwrap(), fault["path"].as_str().unwrap())
    };
    report["faults"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn unreadable_settings_stop_every_write() {
    let sandbox = prepared();
    make_unreadable(&sandbox, SETTINGS);
    assert_no_write_changes_anything(&sandbox, &WRITES, "sysand-index-config.json");
    sandbox
        .index("site ../site --public-url https://index.example")
        .fails(1)
        .says("sysand-index-config.json");
    sandbox.index("list").ok();
    assert_eq!(faults(&sandbox), ["unreadable sysand-index-config.json"]);
    restore(&sandbox, SETTINGS);
    sandbox.index("check").ok();
}

#[cfg(unix)]
#[test]
fn settings_behind_a_symlink_loop_stop_every_write() {
    let sandbox = prepared();
    sandbox.remove(SETTINGS);
    std::os::unix::fs::symlink("sysand-index-config.json", sandbox.path(SETTINGS)).unwrap();
    let before = sandbox.read(VERSION_LIST);
    for line in WRITES {
        sandbox.run(line).fails(1).says("could not read").says("sysand-index-config.json");
    }
    assert_eq!(sandbox.read(VERSION_LIST), before);
}

#[test]
fn malformed_settings_stop_every_write() {
    let sandbox = prepared();
    sandbox.write(SETTINGS, r#"{"catalog": true,}"#);
    assert_no_write_changes_anything(&sandbox, &WRITES, "sysand-index-config.json");
    insta::assert_snapshot!(sandbox.index("yank acme/units --version 1.0.0"), @"
    exit 1
    --- stderr
    error: `[ROOT]/index/sysand-index-config.json` is invalid at line 1, column 18
      trailing comma

    hint: fix the file, or contact its maintainer
    ");
    assert_eq!(faults(&sandbox), ["invalid-json sysand-index-config.json"]);
}

#[test]
fn an_index_without_a_settings_file_is_written_without_a_catalog() {
    let sandbox = prepared();
    sandbox.remove(SETTINGS);
    sandbox.index("yank acme/units --version 1.0.0").ok();
    assert_eq!(sandbox.json(VERSION_LIST)["versions"][1]["status"], "yanked");
}

#[test]
fn an_unreadable_version_list_or_project_list_is_not_overwritten() {
    let sandbox = prepared();
    let project_writes: Vec<_> = WRITES
        .into_iter()
        .filter(|line| !line.contains("settings") && !line.contains("repair"))
        .collect();
    make_unreadable(&sandbox, VERSION_LIST);
    assert_no_write_changes_anything(&sandbox, &project_writes, "versions.json");
    for line in
        ["list", "site ../site --public-url https://index.example", "export-legacy ../legacy"]
    {
        sandbox.index(line).fails(1).says("could not read");
    }
    // The unreadable project may satisfy the dependency, so Kerpin must not warn that none does.
    sandbox.write("user.kpar", release("acme/user 1.0.0; acme/units").kpar());
    sandbox.index("add --kpar-path ../user.kpar").fails(1).never_says("satisfies");
    restore(&sandbox, VERSION_LIST);

    make_unreadable(&sandbox, "index/index.json");
    assert_no_write_changes_anything(&sandbox, &WRITES, "could not read");
    sandbox.index("init").fails(1).says("could not read");
}

#[test]
fn a_change_fails_if_the_catalog_cannot_be_updated_and_a_retry_completes_it() {
    for file in ["index/catalog.jsonl.gz", "index/acme/units/1.1.0/.project.json"] {
        let sandbox = prepared();
        make_unreadable(&sandbox, file);
        sandbox.index("yank acme/units --version 1.0.0").fails(1).says("could not read");
        restore(&sandbox, file);
        sandbox.index("yank acme/units --version 1.0.0").ok();
        sandbox.index("check").ok();
    }
}

#[test]
fn index_check_reports_each_unreadable_file_and_continues() {
    let sandbox = prepared();
    sandbox.write("index/acme/units/notes.txt", "");
    for name in [
        "acme/other/versions.json",
        "acme/units/1.1.0/project.kpar",
        "acme/units/1.0.0/.meta.json",
        "catalog.jsonl.gz",
    ] {
        sandbox.remove(&format!("index/{name}"));
        std::fs::create_dir(sandbox.path(&format!("index/{name}"))).unwrap();
    }
    assert_eq!(
        faults(&sandbox),
        [
            "unreadable acme/other/versions.json",
            "unreadable acme/units/1.1.0",
            "unreadable acme/units/1.0.0",
            "orphan acme/units/notes.txt",
            "unreadable catalog.jsonl.gz",
        ]
    );
}

#[test]
fn repair_does_not_delete_a_signature_that_it_cannot_read() {
    let sandbox = prepared();
    sandbox.index("sign acme/units --version 1.0.0 --sign-key ../keys/ada").ok();
    let signers = sandbox.json(VERSION_LIST)["versions"][1]["signers"].clone();
    let files = sandbox.tree("index/acme/units/1.0.0").0;
    let name = files.keys().find(|name| name.ends_with(".sig")).unwrap();
    let file = format!("index/acme/units/1.0.0/{name}");
    make_unreadable(&sandbox, &file);
    sandbox.index("repair").fails(4).says("could not read");
    assert_ne!(signers, json!(null));
    assert_eq!(sandbox.json(VERSION_LIST)["versions"][1]["signers"], signers);
    restore(&sandbox, &file);
    sandbox.index("check").ok();
}

#[test]
fn the_server_returns_500_for_an_unreadable_file_and_serves_other_files() {
    let sandbox = prepared();
    let authorization = format!("Authorization: Bearer {}", sandbox.token("--publisher acme"));
    make_unreadable(&sandbox, VERSION_LIST);
    let served = serve(&sandbox, "--tokens ../tokens.toml");
    for path in ["/acme/units/versions.json", "/acme/units/", "/v1/dependency?name=acme/units"] {
        assert_eq!(served.get(path).status, 500, "{path}");
    }
    assert_eq!(served.get("/v1/search?q=other").json()[0]["name"], "acme/other");
    restore(&sandbox, VERSION_LIST);

    make_unreadable(&sandbox, SETTINGS);
    let before = sandbox.read(VERSION_LIST);
    let body = json!({"name": "acme/units", "version": "1.0.0"}).to_string();
    assert_eq!(served.request("POST /v1/yank", &[&authorization], body.as_bytes()).status, 500);
    assert_eq!(sandbox.read(VERSION_LIST), before);
}

#[cfg(unix)]
#[test]
fn a_publisher_whose_directory_cannot_be_listed_is_not_fetched_from_the_upstream() {
    let sandbox = Sandbox::new(&[], &[]);
    let upstream = sandbox.host("upstream", Layout::Tree, &releases(&["acme/units 1.0.0"]));
    std::os::unix::fs::symlink("acme", sandbox.path("index/acme")).unwrap();
    let served = serve(&sandbox, &format!("--upstream {}", upstream.url()));
    assert_eq!(served.get("/acme/units/versions.json").status, 500);
    assert_eq!(upstream.take_lines(), [""; 0]);
}

#[test]
fn malformed_or_forbidden_settings_stop_every_write_to_a_bucket() {
    let (sandbox, bucket) = crate::index_library::with_bucket();
    sandbox.key("ada");
    Layout::TreeWithExtras.index(&[release("acme/units 2.0.0")]).write(&sandbox.path("source"));
    sandbox.write("first.kpar", release("acme/units 1.0.0").kpar());
    sandbox.write_archives(&[release("acme/units 2.0.0")]);
    sandbox.run("index init --catalog --index-root s3://models/x").ok();
    sandbox.run("index add --kpar-path ../first.kpar --index-root s3://models/x").ok();
    for (status, exit_code) in [(200, 1), (403, 5)] {
        bucket.intercept(move |request, reply| match request.file().as_str() {
            "models/x/sysand-index-config.json" => Reply::status(status)
                .body("{")
                .header("etag", "1")
                .header("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT"),
            _ => reply,
        });
        bucket.take_requests();
        for line in WRITES.map(|line| line.replace("../index", "s3://models/x")) {
            sandbox.run(&line).fails(exit_code).says("sysand-index-config.json");
            let requests = bucket.take_requests();
            assert!(
                requests.iter().all(|request| request.method == "GET" || request.method == "HEAD"),
                "{line}"
            );
        }
    }
}

#[test]
fn an_unreadable_project_does_not_keep_the_catalog_stale_after_a_killed_yank() {
    let sandbox = prepared();
    // Simulate a yank that was killed after writing the version list, but before the catalog.
    sandbox.edit_json("index/acme/other/versions.json", |list| {
        list["versions"][0]["status"] = "yanked".into();
    });
    std::fs::create_dir(sandbox.path("index/.kerpin-tmp")).unwrap();
    make_unreadable(&sandbox, VERSION_LIST);
    sandbox.write("third.kpar", release("acme/third 1.0.0").kpar());
    sandbox.index("add --kpar-path ../third.kpar").ok();
    assert_eq!(faults(&sandbox), ["unreadable acme/units/versions.json"]);
    sandbox.index("repair").fails(4);
    restore(&sandbox, VERSION_LIST);
    sandbox.uses(&["acme/units"]);
    sandbox.run("lock").ok();
}

#[test]
fn an_unreadable_archive_does_not_stop_index_site_or_other_repairs() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/other 1.0.0"], &[]);
    make_unreadable(&sandbox, "index/acme/other/1.0.0/project.kpar");
    sandbox.index("site ../site --public-url https://index.example").ok();
    sandbox.index("repair").fails(4);
    assert!(sandbox.json(VERSION_LIST)["versions"][0]["project_digest"].is_string());
}
