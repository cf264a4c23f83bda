//! Tests what each kind of token can read and change on each route of the server.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use base64::prelude::*;
use insta::assert_snapshot;
use serde_json::json;

use crate::support::access::{REQUESTS, bearer};
use crate::support::*;

const PRIVATE: &str = "--tokens ../tokens.toml --private";

fn company() -> Sandbox {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.add_signed("../served", &["acme/open 1.0.0", "acme/secret 1.0.0; acme/open ^1"]);
    sandbox
}

fn source(name: &str) -> String {
    std::fs::read_to_string(repository().join("index-tool/src/serve").join(name)).unwrap()
}

#[test]
fn every_route_and_every_kind_of_file_has_a_request_in_the_access_tests() {
    let (routes, resources) = (source("routes.rs"), source("resource.rs"));
    let mut defined = BTreeSet::new();
    for method in [".get(\"", ".post(\""] {
        defined.extend(routes.split(method).skip(1).map(|rest| rest.split('"').next().unwrap()));
    }
    let variants = resources.split("enum Resource").nth(1).unwrap().split('}').next().unwrap();
    let lines = variants.lines().skip(1).map(str::trim).filter(|line| !line.starts_with("//"));
    defined.extend(lines.map(|line| line.split(['(', ',']).next().unwrap()));
    let tested = REQUESTS.iter().map(|(route, _)| *route).filter(|route| !route.is_empty());
    assert_eq!(defined, tested.collect());

    // Only `Routes::get` and `Routes::post`, which take a rule, may add a route. One fallback serves
    // the files and pages, and the other removes the prefix of the public URL.
    let files = Site::read(&repository().join("index-tool/src/serve"));
    let all: String = files.0.values().map(|bytes| String::from_utf8_lossy(bytes)).collect();
    let calls = [".route(", ".route_service(", ".nest(", ".nest_service(", ".merge(", ".fallback"];
    assert_eq!(calls.map(|call| all.matches(call).count()), [2, 0, 0, 0, 0, 2]);
}

#[test]
fn each_caller_gets_the_expected_status_on_each_route() {
    let sandbox = company();
    let token = |flags: &str| bearer(&sandbox.token(flags));
    let password = BASE64_STANDARD
        .encode(format!("me:{}", sandbox.token("--project acme/open --read acme/open")));
    let callers = [
        ("nobody", String::new()),
        ("unknown", bearer("kerpin_0000")),
        ("expired", token("--publisher acme --expires 2020-01-01")),
        ("reader", token("--read-only")),
        ("publisher", token("--publisher acme")),
        ("project", token("--project acme/open")),
        ("supplier", token("--read acme/open")),
        ("read-only-project", token("--read-only --project acme/open")),
        ("external", token("--read other")),
        ("partner", token("--project acme/open --read other")),
        ("password", format!("Authorization: Basic {password}")),
    ];
    assert_snapshot!("private", sandbox.access_table(&sandbox.serve(PRIVATE), &callers));
    assert_snapshot!(
        "public",
        sandbox.access_table(&sandbox.serve("--tokens ../tokens.toml"), &callers)
    );
    assert!(sandbox.read("serve.log").contains("to apply those limits, add `--private`"));
}

#[test]
fn a_hidden_project_cannot_be_told_from_a_project_that_does_not_exist() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.add_signed("../served", &["acme/open 1.0.0"]);
    sandbox.tree("served").write(&sandbox.path("smaller"));
    sandbox.add_signed(
        "../served",
        &["acme/secret 1.0.0; acme/open ^1", "hidden/lib 1.0.0", "acme/gone 1.0.0"],
    );
    sandbox.run("index remove acme/gone --project --index-root ../served").ok();
    let (everything, limited) =
        (sandbox.token("--read-only"), sandbox.token("--project acme/open --read acme/open"));
    let flags = format!("{PRIVATE} --public-url https://index.example");
    let whole = sandbox.serve(&flags);
    let smaller = sandbox.serve_root(Command::new(KERPIN), "../smaller", &flags, "smaller.log");

    let mut lines = sandbox.all_requests();
    lines.retain(|line| line != "GET /v1/changes");
    for path in [
        "/hidden",
        "/hidden/",
        "/acme/",
        "/?q=secret",
        "/?q=secrte",
        "/publishers.html",
        "/ACME/Secret",
        "/acme/secrte/",
        "/acme/secret/1.0.0/changes.html",
        "/acme/gone/versions.json",
        "/v1/search?q=lib&format=tsv",
    ] {
        lines.push(format!("GET {path}"));
    }
    let mut requests: Vec<_> = lines.iter().map(|line| (line, bearer(&limited))).collect();
    // A browser gets pages for errors, and those pages suggest other projects.
    let as_browser = format!("{}\r\nAccept: text/html", bearer(&limited));
    requests
        .extend(lines.iter().filter(|it| it.starts_with("GET")).map(|it| (it, as_browser.clone())));
    for (line, headers) in requests {
        // Another caller's response must not reach this caller through one of the server's caches.
        whole.call(line, &bearer(&everything));
        let [mut found, mut expected] = [&whole, &smaller].map(|it| it.call(line, &headers));
        assert!(
            found.headers["cache-control"].contains("private") || line.contains("oidc"),
            "{line}: {found:?}"
        );
        assert!(found.headers["vary"].contains("Authorization, Cookie"), "{line}");
        for response in [&mut found, &mut expected] {
            response.headers.retain(|name, _| name != "date" && name != "last-modified");
        }
        assert_eq!(
            (found.status, found.text(), found.headers),
            (expected.status, expected.text(), expected.headers),
            "{line}"
        );
    }
    let changes = |query: &str| {
        changes_in(&whole.call(&format!("GET /v1/changes{query}"), &bearer(&limited)).json())
    };
    assert_eq!(changes(""), ["publish acme/open 1.0.0", "sign acme/open 1.0.0"]);
    assert_eq!(changes("?name=acme/secret"), [""; 0]);

    let mut catalog = String::new();
    let compressed = whole.call("GET /catalog.jsonl.gz", &bearer(&everything)).body;
    flate2::read::MultiGzDecoder::new(&compressed[..]).read_to_string(&mut catalog).unwrap();
    assert!(catalog.contains("acme/secret"), "{catalog}");
}

#[test]
fn a_limited_token_installs_only_its_projects_even_after_another_token_filled_the_cache() {
    let mut sandbox = company();
    let tokens = [sandbox.token("--read-only"), sandbox.token("--read-only --project acme/open")];
    let served = sandbox.serve(PRIVATE);
    let sync = format!("sync --default-index {}", served.url);
    sandbox.uses(&["acme/secret"]);
    sandbox.use_token(&served.url, &tokens[0]);
    sandbox.run(&sync).ok();

    sandbox.remove("app/sysand-lock.toml");
    sandbox.remove("app/.sysand");
    sandbox.use_token(&served.url, &tokens[1]);
    sandbox.run(&sync).fails(3).says("acme/secret");
    sandbox.uses(&["acme/open"]);
    sandbox.run(&sync).ok();
    assert_eq!(sandbox.pins(), ["open 1.0.0"]);
}

#[test]
fn a_hidden_project_is_not_requested_from_the_upstream_index() {
    let sandbox = Sandbox::new(&["public/open 1.0.0", "public/other 1.0.0"], &[]);
    let (everything, limited) = (sandbox.token("--read-only"), sandbox.token("--read public/open"));
    let served = sandbox.serve(&format!("{PRIVATE} --upstream {{url}}"));
    let status = |token: &str, path: &str| {
        let headers = [&bearer(token), "Accept: text/html"];
        served.request(&format!("GET /public/{path}"), &headers, b"").status
    };
    for path in [
        "other/",
        "other/1.0.0/",
        "other/versions.json",
        "other/1.0.0/project.kpar",
        "other/1.0.0/.meta.json",
    ] {
        assert_eq!(status(&limited, path), 404);
    }
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
    assert_eq!(status(&limited, "open/versions.json"), 200);
    assert_eq!(status(&everything, "other/versions.json"), 200);
    assert_eq!(status(&limited, "other/versions.json"), 404);
}

#[test]
fn an_upload_does_not_reveal_whether_a_hidden_dependency_exists() {
    let sandbox = company();
    let token = sandbox.token("--publisher bolt --read acme/open");
    let served = sandbox.serve(PRIVATE);
    let warnings = ["secret", "absent"].map(|name| {
        let upload = release(&format!("bolt/{name} 1.0.0; acme/{name} ^1"));
        served.upload(&token, &upload, &upload.kpar()).json()["warnings"]
            .to_string()
            .replace(name, "")
    });
    assert!(warnings[0].contains("no release") && warnings[0] == warnings[1], "{warnings:?}");
}

#[test]
fn the_tokens_file_has_a_newer_version_only_while_a_token_has_a_limit() {
    let sandbox = Sandbox::empty();
    let version = || sandbox.toml("tokens.toml")["version"].clone();
    sandbox.token("--publisher acme");
    assert_eq!(version(), json!(1));
    sandbox.token("--name supplier --read-only --project acme/open");
    assert_eq!(version(), json!(2));
    let list = "index token list --tokens ../tokens.toml --format json";
    let tokens = sandbox.run(list).ok().json();
    assert_eq!(
        [&tokens["tokens"][0]["read"], &tokens["tokens"][1]["read"]],
        [&json!(null), &json!(["acme/open"])]
    );

    // An older Kerpin would accept this file, and ignore the limit.
    sandbox.replace("tokens.toml", "version = 2", "version = 1");
    sandbox.run(list).fails(1).says("write `version = 2`");
    sandbox.replace("tokens.toml", "version = 1", "version = 2");
    sandbox.run("index token revoke supplier --tokens ../tokens.toml").ok();
    assert_eq!(version(), json!(1));
}

#[test]
fn a_token_that_is_revoked_while_its_request_arrives_changes_nothing() {
    let sandbox = company();
    let token = bearer(&sandbox.token("--publisher acme"));
    let served = sandbox.serve(PRIVATE);
    let body = json!({"name": "acme/open", "version": "1.0.0"}).to_string();
    let mut stream = TcpStream::connect(served.url.trim_start_matches("http://")).unwrap();
    let headers =
        format!("Host: a\r\nConnection: close\r\nContent-Length: {}\r\n{token}", body.len());
    write!(stream, "POST /v1/yank HTTP/1.1\r\nExpect: 100-continue\r\n{headers}\r\n\r\n").unwrap();
    // The server asks for the body only after it has accepted the token.
    let mut interim = *b"HTTP/1.1 ... Continue\r\n\r\n";
    stream.read_exact(&mut interim).unwrap();
    assert!(interim.starts_with(b"HTTP/1.1 100"));

    sandbox.run("index token revoke acme --tokens ../tokens.toml").ok();
    stream.write_all(body.as_bytes()).unwrap();
    let response = std::io::read_to_string(stream).unwrap();
    assert!(response.starts_with("HTTP/1.1 401"), "{response}");
}
