//! What only a bucket has: conditions, attributes, unfinished uploads, refusals and a cost in requests.

use serde_json::json;

use crate::places::{Kind, Place};
use crate::support::*;

#[test]
fn a_store_that_ignores_either_condition_is_refused() {
    let place = Place::new(Kind::S3);
    place.index("x", "init").ok();
    place.sandbox.write_archives(&[release("acme/low 1.0.0")]);
    let before = place.contents("x");
    for header in ["if-none-match", "if-match"] {
        place.relay().stripped_header = Some(header);
        for line in
            ["add --kpar-path ../kpars", "repair", "serve --listen 127.0.0.1:0 --upstream {url}"]
        {
            place.index("x", line).fails(1).says("ignores conditional writes");
        }
        place.index("y", "init").fails(1).says("ignores conditional writes");
        place.index("x", "list").ok();
    }
    assert_eq!(place.contents("x"), before);
}

#[test]
fn objects_have_their_content_type_and_lifetime() {
    for kind in [Kind::S3, Kind::Azure] {
        let place = Place::new(kind);
        place.sandbox.write_archives(&[release("acme/low 1.0.0")]);
        for line in ["init --catalog", "add --kpar-path ../kpars", "site"] {
            place.index("x", line).ok();
        }
        let row = |key: &String| {
            let headers = place.get(&format!("x/{key}")).headers;
            format!("{key}: {}; {}\n", headers["content-type"], headers["cache-control"])
        };
        let rows: String = place.contents("x").0.keys().map(row).collect();
        insta::allow_duplicates! {
            insta::assert_snapshot!(rows, @"
            acme/index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/.meta.json: application/json; max-age=31536000, immutable
            acme/low/1.0.0/.project.json: application/json; max-age=31536000, immutable
            acme/low/1.0.0/project.kpar: application/zip; max-age=31536000, immutable
            acme/low/index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/versions.json: application/json; max-age=60, must-revalidate
            catalog.jsonl.gz: application/gzip; max-age=60, must-revalidate
            index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            index.json: application/json; max-age=60, must-revalidate
            sysand-index-config.json: application/json; max-age=60, must-revalidate
            ");
        }
    }
}

#[test]
fn an_unfinished_upload_keeps_its_version_until_it_is_finished_or_cleared() {
    let place = Place::new(Kind::S3);
    place.index("x", "init").ok();
    place.sandbox.write("first.kpar", release("acme/low 1.0.0").kpar());
    place.sandbox.write("second.kpar", release("acme/low 1.0.0").with_model("b.sysml", "").kpar());
    assert!(place.kill_at(4, &place.line("x", "add --kpar-path ../first.kpar")));
    insta::assert_snapshot!(place.index("x", "add --kpar-path ../second.kpar"), @"
    exit 1
    --- stderr
    error: another writer was first, so 1 release could not be added
      acme/low 1.0.0: an upload of that version with other bytes is under way, or was cut off; give it a new version, or clear a dead upload with `kerpin index repair --unfinished`
    ");
    insta::assert_snapshot!(place.index("x", "repair"), @"
    exit 0
    --- stderr
    warning: `acme/low/1.0.0`: its upload is under way or was cut off; `repair` clears it after an hour, or at once with `--unfinished`
    1 warning in all
    Checked 0 releases of 0 projects; no faults
    ");
    place.index("x", "repair --unfinished").ok().says("Repaired `acme/low/1.0.0`");
    place.index("x", "add --kpar-path ../second.kpar").ok();
    place.index("x", "check").ok().never_says("warning");
}

#[test]
fn a_refusal_is_explained_without_what_it_quotes_and_is_never_taken_for_absence() {
    let place = Place::new(Kind::S3);
    insta::assert_snapshot!(place.sandbox.run("index list --index-root s3://absent/x"), @"
    exit 5
    --- stderr
    error: could not read `s3://absent/x/sysand-index-config.json`
      the store answered 404 Not Found (NoSuchBucket)

    hint: check the bucket's name, `AWS_REGION`, and any `AWS_ENDPOINT_URL`
    ");
    place.index("x", "init").ok();
    let served = place.serve("x", "", "serve.log");
    let body = "<Error><Code>SignatureDoesNotMatch</Code><CanonicalRequest>x-amz-security-token:very-secret</CanonicalRequest></Error>";
    place.relay().refusal = Some(("403 Forbidden", body));
    insta::assert_snapshot!(place.index("x", "check -vv").never_says("very-secret").fails(5).stderr.split_once("error:").unwrap().1, @"
     could not read `s3://models/x/sysand-index-config.json`
      the store answered 403 Forbidden (SignatureDoesNotMatch)

    hint: check the credentials; reading an index takes the rights to get and list objects, and changing it those to put and delete them
    ");
    for path in ["/health", "/acme/low/versions.json", "/v1/search?q=low"] {
        assert_eq!(served.get(path).status, 503, "{path}");
    }
    assert!(!place.sandbox.read("serve.log").contains("very-secret"));
}

#[test]
fn one_add_makes_as_many_requests_at_ten_thousand_projects_as_at_one_thousand() {
    let place = Place::new(Kind::S3);
    let counts = [1_000, 10_000].map(|size| {
        let name = format!("x{size}");
        place.index(&name, "init --catalog").ok();
        // An `add` must read no other project, so these need nothing but their entries.
        let projects: Vec<_> =
            (0..size).map(|nth| json!({"iri": format!("pkg:sysand/acme/lib{nth}")})).collect();
        let list = json!({"projects": projects}).to_string();
        place.fill(&name, &Site([("index.json".to_owned(), list.into_bytes())].into()));
        [
            ("on", "acme/one 1.0.0"),
            ("on", "acme/one 1.1.0"),
            ("off", "acme/two 1.0.0"),
            ("off", "acme/two 1.1.0"),
        ]
        .map(|(catalog, text)| {
            if catalog == "off" {
                place.index(&name, "settings --catalog off").ok();
            }
            place.sandbox.write("new.kpar", release(text).kpar());
            place.relay().lines.clear();
            place.index(&name, "add --kpar-path ../new.kpar").ok();
            place.relay().lines.len()
        })
    });
    assert_eq!(counts[0], counts[1]);
    insta::assert_snapshot!(format!("{:?}", counts[0]), @"[22, 20, 18, 16]");
}
