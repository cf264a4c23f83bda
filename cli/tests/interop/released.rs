//! Tests compatibility with a bucket that the release a3c3ba3 wrote. The bucket's contents are in
//! `testdata/released/a3c3ba3/bucket/`.

use serde_json::json;

use crate::backends::{Backend, Kind};
use crate::support::*;

/// Returns a bucket with the stored objects, and all test data of that release.
fn released() -> (Backend, Site) {
    let (backend, directory) =
        (Backend::new(Kind::S3), repository().join("testdata/released/a3c3ba3"));
    for prefix in ["index", "secrets"] {
        backend.fill(prefix, &Site::read(&directory.join("bucket").join(prefix)));
    }
    (backend, Site::read(&directory))
}

#[test]
fn a_bucket_from_an_earlier_release_is_valid_and_is_not_rewritten() {
    let (backend, stored) = released();
    let before = backend.contents("index");
    backend.index("index", "check").ok().says("no errors found").never_says("warning");
    insta::assert_snapshot!(backend.index("index", "list").ok().stdout, @"
    pkg:sysand/acme/motor  1.0.0  deprecated since 2026-01-02; tagged approved
    pkg:sysand/acme/units  1.0.0  1 signature
    ");
    backend.sandbox.write("units.kpar", &stored.0["bucket/index/acme/units/1.0.0/project.kpar"]);
    backend
        .index("index", "add --kpar-path ../units.kpar")
        .ok()
        .says("already published with identical contents");
    assert_eq!(backend.contents("index"), before);

    backend.sandbox.uses(&["acme/motor"]);
    backend.sandbox.run(&format!("sync --default-index {}", backend.url("index"))).ok();
    assert_eq!(backend.sandbox.pins(), ["motor 1.0.0", "units 1.0.0"]);
}

#[test]
fn the_server_accepts_an_earlier_releases_token_and_appends_to_its_journal() {
    let (backend, stored) = released();
    let token = std::str::from_utf8(&stored.0["bucket-token.txt"]).unwrap().trim();
    let journal = || backend.get("index/.kerpin/changes.json").json();
    let mut expected = journal();

    let served = backend.serve("index", "--tokens s3://models/secrets/tokens.toml", "serve.log");
    let brakes = release("acme/brakes 1.0.0");
    assert_eq!(served.upload(token, &brakes, &brakes.kpar()).status, 201);
    backend.index("index", "check").ok().says("no errors found");

    // A server of the earlier release may share the bucket, and reads these two keys.
    expected["listings"].as_array_mut().unwrap().push(json!("acme/brakes/versions.json"));
    assert_eq!(journal()["listings"], expected["listings"]);
    assert_eq!(journal()["count"], expected["count"].as_u64().unwrap() + 1);
}
