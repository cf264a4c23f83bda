//! Tests behaviour that is specific to buckets: conditional writes, object attributes, unfinished
//! uploads, error responses and the number of requests.

use serde_json::json;

use crate::backends::{Backend, Kind};
use crate::support::*;

#[test]
fn a_bucket_that_ignores_conditional_writes_can_be_read_but_not_written() {
    let backend = Backend::new(Kind::S3);
    backend.index("x", "init").ok();
    backend.sandbox.write_archives(&[release("acme/low 1.0.0")]);
    let before = backend.contents("x");
    for header in ["if-none-match", "if-match"] {
        backend.on_request(move |request| {
            request.headers.remove(header);
            None
        });
        for line in
            ["add --kpar-path ../kpars", "repair", "serve --listen 127.0.0.1:0 --upstream {url}"]
        {
            backend.index("x", line).fails(1).says("ignores conditional writes");
        }
        backend.index("y", "init").fails(1).says("ignores conditional writes");
        backend.index("x", "list").ok();
    }
    assert_eq!(backend.contents("x"), before);
}

#[test]
fn objects_have_content_type_and_cache_control_headers() {
    for kind in [Kind::S3, Kind::Azure] {
        let backend = Backend::new(kind);
        backend.sandbox.write_archives(&[release("acme/low 1.0.0")]);
        for line in ["init --catalog", "add --kpar-path ../kpars", "site"] {
            backend.index("x", line).ok();
        }
        let row = |key: &String| {
            let headers = backend.get(&format!("x/{key}")).headers;
            format!("{key}: {}; {}\n", headers["content-type"], headers["cache-control"])
        };
        let rows: String = backend.contents("x").0.keys().map(row).collect();
        insta::allow_duplicates! {
            insta::assert_snapshot!(rows, @"
            acme/index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/.meta.json: application/json; max-age=31536000, immutable
            acme/low/1.0.0/.project.json: application/json; max-age=31536000, immutable
            acme/low/1.0.0/changes.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/file-meta-json-8f17c24e9a85.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/file-model-sysml-00a31e3052c9.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/file-project-json-e267876678fd.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/files.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/model.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/1.0.0/project.kpar: application/zip; max-age=31536000, immutable
            acme/low/dependents.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            acme/low/versions.json: application/json; max-age=60, must-revalidate
            catalog.jsonl.gz: application/gzip; max-age=60, must-revalidate
            index.html: text/html; charset=utf-8; max-age=60, must-revalidate
            index.json: application/json; max-age=60, must-revalidate
            kerpin.css: text/css; charset=utf-8; max-age=60, must-revalidate
            publishers.html: text/html; charset=utf-8; max-age=60, must-revalidate
            sysand-index-config.json: application/json; max-age=60, must-revalidate
            ");
        }
    }
}

#[test]
fn an_unfinished_upload_blocks_its_version_until_repair_clears_it() {
    let backend = Backend::new(Kind::S3);
    backend.index("x", "init").ok();
    backend.sandbox.write("first.kpar", release("acme/low 1.0.0").kpar());
    backend
        .sandbox
        .write("second.kpar", release("acme/low 1.0.0").with_model("b.sysml", "").kpar());
    assert!(backend.kill_at(2, &backend.line("x", "add --kpar-path ../first.kpar")));
    insta::assert_snapshot!(backend.index("x", "add --kpar-path ../second.kpar"), @"
    exit 1
    --- stderr
    error: could not add 1 release, because another writer published first
      acme/low 1.0.0: an upload of that version with different contents is in progress or was interrupted; use a new version number, or run `kerpin index repair --unfinished` on the index to delete an interrupted upload
    ");
    insta::assert_snapshot!(backend.index("x", "repair"), @"
    exit 0
    --- stderr
    warning: `acme/low/1.0.0`: this upload is in progress or was interrupted; `kerpin index repair` deletes it after an hour, or immediately with `--unfinished`
    Found 1 warning
    Checked 0 releases of 0 projects; no errors found
    ");
    backend.index("x", "repair --unfinished").ok().says("Fixed a problem in `acme/low/1.0.0`");
    backend.index("x", "add --kpar-path ../second.kpar").ok();
    backend.index("x", "check").ok().never_says("warning");
}

#[test]
fn a_bucket_error_hides_secrets_and_is_not_reported_as_a_missing_file() {
    let backend = Backend::new(Kind::S3);
    insta::assert_snapshot!(backend.sandbox.run("index list --index-root s3://absent/x"), @"
    exit 5
    --- stderr
    error: could not read `s3://absent/x/sysand-index-config.json`
      the object store returned 404 Not Found (NoSuchBucket)

    hint: check the bucket's name, `AWS_REGION`, and any `AWS_ENDPOINT_URL`
    ");
    backend.index("x", "init").ok();
    let served = backend.serve("x", "", "serve.log");
    let body = "<Error><Code>SignatureDoesNotMatch</Code><CanonicalRequest>x-amz-security-token:very-secret</CanonicalRequest></Error>";
    backend.on_request(move |_| Some(Reply::status(403).body(body)));
    insta::assert_snapshot!(backend.index("x", "check -vv").never_says("very-secret").fails(5).stderr.split_once("error:").unwrap().1, @"
     could not read `s3://models/x/sysand-index-config.json`
      the object store returned 403 Forbidden (SignatureDoesNotMatch)

    hint: check that the credentials may get and list objects, and also put and delete objects if the command changes the index
    ");
    for path in ["/health", "/acme/low/versions.json", "/v1/search?q=low"] {
        assert_eq!(served.get(path).status, 503, "{path}");
    }
    assert!(!backend.sandbox.read("serve.log").contains("very-secret"));
}

#[test]
fn index_add_makes_the_same_number_of_requests_for_any_index_size() {
    let backend = Backend::new(Kind::S3);
    let counts = [1_000, 10_000].map(|size| {
        let name = format!("x{size}");
        backend.index(&name, "init --catalog").ok();
        // `add` must not read other projects, so these projects only need entries in `index.json`.
        let projects: Vec<_> =
            (0..size).map(|nth| json!({"iri": format!("pkg:sysand/acme/lib{nth}")})).collect();
        let list = json!({"projects": projects}).to_string();
        backend.fill(&name, &Site([("index.json".to_owned(), list.into_bytes())].into()));
        [
            ("on", "acme/one 1.0.0"),
            ("on", "acme/one 1.1.0"),
            ("off", "acme/two 1.0.0"),
            ("off", "acme/two 1.1.0"),
        ]
        .map(|(catalog, text)| {
            if catalog == "off" {
                backend.index(&name, "settings --catalog off").ok();
            }
            backend.sandbox.write("new.kpar", release(text).kpar());
            backend.relay().lines.clear();
            backend.index(&name, "add --kpar-path ../new.kpar").ok();
            backend.relay().lines.len()
        })
    });
    assert_eq!(counts[0], counts[1]);
    insta::assert_snapshot!(format!("{:?}", counts[0]), @"[33, 31, 29, 27]");
}
