//! The bucket that the release a3c3ba3 wrote, from `testdata/released/a3c3ba3/bucket/`.

use serde_json::json;

use crate::places::{Kind, Place};
use crate::support::*;

/// Gives a bucket with the stored objects, and the stored files of the release.
fn released() -> (Place, Site) {
    let (place, directory) = (Place::new(Kind::S3), repository().join("testdata/released/a3c3ba3"));
    for prefix in ["index", "secrets"] {
        place.fill(prefix, &Site::read(&directory.join("bucket").join(prefix)));
    }
    (place, Site::read(&directory))
}

#[test]
fn a_bucket_is_whole_and_is_not_rewritten() {
    let (place, stored) = released();
    let before = place.contents("index");
    place.index("index", "check").ok().says("no faults").never_says("warning");
    insta::assert_snapshot!(place.index("index", "list").ok().stdout, @"
    pkg:sysand/acme/motor  1.0.0  deprecated since 2026-01-02; tagged approved
    pkg:sysand/acme/units  1.0.0  1 signature
    ");
    place.sandbox.write("units.kpar", &stored.0["bucket/index/acme/units/1.0.0/project.kpar"]);
    place.index("index", "add --kpar-path ../units.kpar").ok().says("already has");
    assert_eq!(place.contents("index"), before);

    place.sandbox.uses(&["acme/motor"]);
    place.sandbox.run(&format!("sync --default-index {}", place.url("index"))).ok();
    assert_eq!(place.sandbox.pins(), ["motor 1.0.0", "units 1.0.0"]);
}

#[test]
fn a_server_accepts_the_stored_token_and_continues_the_journal() {
    let (place, stored) = released();
    let token = std::str::from_utf8(&stored.0["bucket-token.txt"]).unwrap().trim();
    let journal = || place.get("index/.kerpin/changes.json").json();
    let mut expected = journal();

    let served = place.serve("index", "--tokens s3://models/secrets/tokens.toml", "serve.log");
    let brakes = release("acme/brakes 1.0.0");
    assert_eq!(served.upload(token, &brakes, &brakes.kpar()).status, 201);
    place.index("index", "check").ok().says("no faults");

    // A server of the earlier release may share the bucket, and reads these two keys.
    expected["listings"].as_array_mut().unwrap().push(json!("acme/brakes/versions.json"));
    assert_eq!(journal()["listings"], expected["listings"]);
    assert_eq!(journal()["count"], expected["count"].as_u64().unwrap() + 1);
}
