//! Tests `index serve` and `index token`.

use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const VERSION_LIST: &str = "/acme/units/versions.json";
const ARCHIVE: &str = "/acme/units/1.0.0/project.kpar";

fn with_populated_index() -> Sandbox {
    let sandbox = Sandbox::new(&[], &[]);
    let mut published = releases(&[
        "acme/units 1.1.0",
        "acme/brakes 1.0.0; acme/units ^1",
        "urn:x:old 1.0.0; acme/units",
    ]);
    published.insert(
        0,
        Release { description: Some("Torque & speed".into()), ..release("acme/units 1.0.0") },
    );
    published[1] = published[1].clone().with_status("yanked", "unsound");
    Layout::TreeWithExtras.index(&published).write(&sandbox.path("served"));
    sandbox
}

#[test]
fn the_server_serves_only_files_that_belong_to_the_index() {
    let sandbox = with_populated_index();
    for name in [
        "secret.txt",
        ".git/config",
        "acme/units/notes.txt",
        "acme/units/9.0.0/project.kpar",
        "acme/units/1.0.0/key",
    ] {
        sandbox.write(&format!("served/{name}"), "secret");
    }
    let served = sandbox.serve("");
    for path in [
        "/secret.txt",
        "/.git/config",
        "/acme/units/notes.txt",
        "/acme/units/9.0.0/project.kpar",
        "/acme/units/1.0.0/key",
        "/../serve.log",
        "/acme/%2e%2e/index.json",
        "/acme/units/../units/versions.json",
        "//index.json",
        "/nobody",
    ] {
        assert_eq!(served.get(path).status, 404, "{path}");
    }
    assert_eq!(
        served.get("/sysand-index-config.json").json(),
        json!({"project_digests": true, "catalog": true})
    );
    assert_eq!(served.get("/health").json(), json!({"status": "ok"}));
    assert_eq!(served.upload("any", &release("acme/new 1.0.0"), b"").status, 403);
    assert_eq!(served.request(&format!("PUT {VERSION_LIST}"), &[], b"").status, 405);
    sandbox.run(&format!("add urn:x:old --default-index {}", served.url)).ok();
}

#[test]
fn the_server_supports_etags_ranges_compression_and_cache_control() {
    let sandbox = with_populated_index();
    let (served, files) = (sandbox.serve(""), sandbox.tree("served").0);
    let get = |path: &str, header: &str| served.request(&format!("GET {path}"), &[header], b"");
    for (path, cache_control) in
        [(VERSION_LIST, "no-cache"), (ARCHIVE, "public, max-age=31536000, immutable")]
    {
        let (whole, bytes) = (served.get(path), &files[&path[1..]]);
        assert_eq!((&whole.body, whole.headers["cache-control"].as_str()), (bytes, cache_control));
        assert_eq!(get(path, &format!("If-None-Match: {}", whole.headers["etag"])).status, 304);
        for (range, expected) in [
            ("10-19", &bytes[10..20]),
            ("600-", &bytes[600..]),
            ("-5", &bytes[bytes.len() - 5..]),
            ("0-99999", bytes),
        ] {
            let part = get(path, &format!("Range: bytes={range}"));
            assert_eq!((part.status, &part.body[..]), (206, expected), "{range}");
        }
        assert_eq!(get(path, "Range: bytes=99999-").status, 416);
        assert_eq!(get(path, "Range: bytes=1-2\r\nIf-Range: \"other\"").status, 200);
        assert_eq!(
            served.request(&format!("HEAD {path}"), &[], b"").headers["content-length"],
            bytes.len().to_string()
        );
    }
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(&get(VERSION_LIST, "Accept-Encoding: br, gzip").body[..])
        .read_to_end(&mut unpacked)
        .unwrap();
    assert_eq!(unpacked, files[&VERSION_LIST[1..]]);
}

#[test]
fn the_query_api_returns_releases_including_those_added_while_serving() {
    let sandbox = with_populated_index();
    let served = sandbox.serve("--public-url https://index.example/models");
    assert_snapshot!(format!("{:#}", served.get("/v1/dependency?name=acme/brakes").json()), @r#"
    [
      {
        "name": "acme/brakes",
        "version": "1.0.0",
        "uri": "https://index.example/models/acme/brakes/1.0.0/project.kpar",
        "sha256": "ba826f5d023df9eca7740e2282a265a69cbd21801106fcf64e191021caa408ec",
        "size": 791,
        "status": "available",
        "usage": [
          {
            "resource": "pkg:sysand/acme/units",
            "versionConstraint": "^1"
          }
        ],
        "published": null,
        "deprecation_date": null,
        "deprecation_reason": null,
        "tags": [
          "latest"
        ]
      }
    ]
    "#);
    let versions = |query: &str| {
        served
            .get(&format!("/v1/{query}"))
            .json()
            .as_array()
            .unwrap()
            .iter()
            .map(|row| format!("{} {}", row["name"], row["version"]).replace('"', ""))
            .collect::<Vec<_>>()
    };
    assert_eq!(versions("dependency?name=pkg:sysand/acme/units&limit=1"), ["acme/units 1.1.0"]);
    assert_eq!(versions("dependency?name=acme/units&constraint=%3C1.1"), ["acme/units 1.0.0"]);
    assert_eq!(versions("dependency?name=urn:x:old"), ["urn:x:old 1.0.0"]);
    assert_eq!(versions("search?q=TORQUE"), ["acme/units 1.0.0"]);
    assert_eq!(versions("dependents?name=acme/units"), ["acme/brakes 1.0.0", "urn:x:old 1.0.0"]);
    for (query, status) in [
        ("dependency", 400),
        ("dependency?name=acme/none", 404),
        ("dependency?name=acme/units&constraint=x.y", 400),
        ("search?limit=-1", 400),
    ] {
        let rejection = served.get(&format!("/v1/{query}"));
        assert!(rejection.status == status && rejection.json()["error"].is_string(), "{query}");
    }

    for version in ["2.0.0", "2.1.0"] {
        sandbox.write_archives(&[release(&format!("acme/brakes {version}; acme/units"))]);
        sandbox.run("index add --index-root ../served --kpar-path ../kpars").ok();
        for query in
            ["dependency?name=acme/brakes", "search?q=brakes", "dependents?name=acme/units"]
        {
            assert_eq!(versions(query)[0], format!("acme/brakes {version}"));
        }
    }
}

#[test]
fn an_invalid_expired_revoked_or_unauthorized_token_cannot_change_the_index() {
    let sandbox = with_populated_index();
    let tokens = [
        "--publisher acme --name gone",
        "--publisher acme --expires 2020-01-01",
        "--publisher other",
        "--read-only",
        "--publisher Acme --expires 30d --name ci",
    ]
    .map(|flags| sandbox.token(flags));
    assert!(
        tokens.iter().all(|token| token.starts_with("kerpin_")
            && !sandbox.read("tokens.toml").contains(&token[15..]))
    );
    let (served, new) = (sandbox.serve("--tokens ../tokens.toml"), release("acme/units 2.0.0"));
    assert_eq!(
        served
            .request("GET /v1/whoami", &[&format!("Authorization: Bearer {}", tokens[0])], b"")
            .json()["subject"],
        json!({"type": "user", "name": "gone"})
    );
    sandbox.run("index token revoke gone --tokens ../tokens.toml").ok();
    assert_eq!(sandbox.run("index token list --tokens ../tokens.toml").stdout.lines().count(), 4);

    let before = sandbox.tree("served");
    let yank = |token: &str| {
        served
            .request(
                "POST /v1/yank",
                &[&format!("Authorization: Bearer {token}")],
                br#"{"name": "acme/units", "version": "1.0.0"}"#,
            )
            .status
    };
    for (token, status) in [
        ("kerpin_wrong", 401),
        (&tokens[0], 401),
        (&tokens[1], 401),
        (&tokens[2], 403),
        (&tokens[3], 403),
    ] {
        assert_eq!((served.upload(token, &new, &new.kpar()).status, yank(token)), (status, status));
    }
    assert_eq!(served.upload(&tokens[2], &release("other/units 2.0.0"), &new.kpar()).status, 400);
    assert_eq!(sandbox.tree("served"), before);
    assert_eq!((served.upload(&tokens[4], &new, &new.kpar()).status, yank(&tokens[4])), (200, 200));
    sandbox
        .run("index token create --read-only --tokens ../served/acme/tokens")
        .fails(1)
        .says("is inside the index");
}

#[test]
fn uploads_are_validated_limited_in_size_and_kept_after_the_server_is_killed() {
    let mut sandbox = Sandbox::new(&[], &[]);
    let token = sandbox.token("--publisher acme");
    let (served, units) = (sandbox.serve("--tokens ../tokens.toml"), release("acme/units 1.0.0"));
    assert_eq!(
        served.get("/sysand-index-config.json").json()["api_root"],
        format!("{}/", served.url)
    );
    for (archive, status, reason) in [
        (release("acme/units 1.0.0; acme/other >=1 <2").kpar(), 400, "write `>=1, <2`"),
        (release("acme/units 1.0.1").kpar(), 400, "the archive has version 1.0.1"),
        (b"not a zip".to_vec(), 400, "is not a ZIP archive"),
        (vec![0; (100 << 20) + 1], 413, "100 MiB"),
    ] {
        let rejection = served.upload(&token, &units, &archive);
        assert!(
            rejection.status == status
                && rejection.json()["error"].as_str().unwrap().contains(reason),
            "{}",
            rejection.text()
        );
    }
    assert_eq!([0, 1].map(|_| served.upload(&token, &units, &units.kpar()).status), [201, 409]);
    drop(served);

    let served = sandbox.serve("--tokens ../tokens.toml");
    assert_eq!(served.get(ARCHIVE).body, units.kpar());
    sandbox.use_token(&served.url, &token);
    sandbox
        .run(&format!("yank acme/units --version 1.0.0 --reason unsound --index {}", served.url))
        .ok();
    sandbox
        .run(&format!("yank acme/units 9.0.0 --index {}", served.url))
        .fails(1)
        .says("acme/units has no version 9.0.0");
    sandbox
        .run(&format!("add acme/units --default-index {}", served.url))
        .fails(3)
        .says("yanked (unsound)");
    sandbox.run("index check --index-root ../served").ok();
}

#[test]
fn a_private_server_requires_a_token_for_every_read() {
    let sandbox = with_populated_index();
    let token = sandbox.token("--read-only");
    let served = sandbox.serve("--tokens ../tokens.toml --private");
    for path in [
        "/",
        "/acme/",
        "/acme/units/",
        "/index.json",
        "/sysand-index-config.json",
        VERSION_LIST,
        ARCHIVE,
        "/v1/search?q=",
        "/v1/dependency?name=acme/units",
        "/v1/dependents?name=acme/units",
    ] {
        assert_eq!(served.get(path).status, 401, "{path}");
        let authorized = served.request(
            &format!("GET {path}"),
            &[&format!("Authorization: Bearer {token}")],
            b"",
        );
        assert!(
            authorized.status == 200 && authorized.headers["cache-control"].starts_with("private"),
            "{path}"
        );
    }
    assert_eq!((served.get("/no/such/thing").status, served.get("/health").status), (401, 200));
    sandbox
        .run(&format!(
            "add acme/brakes --default-index {}",
            served.url.replace("//", &format!("//me:{token}@"))
        ))
        .ok();
}

#[cfg(unix)]
#[test]
fn the_server_logs_requests_without_secrets_and_exits_cleanly_on_sigterm() {
    let sandbox = with_populated_index();
    let mut served = sandbox.serve("");
    served.request(
        &format!("GET {VERSION_LIST}?token=s3cret"),
        &["Authorization: Bearer s3cret"],
        b"",
    );
    sandbox
        .finish(
            sandbox.program("sh", ".").args(["-c", &format!("kill -TERM {}", served.child.id())]),
        )
        .ok();
    assert!(served.child.wait().unwrap().success());
    let log = sandbox.read("serve.log");
    assert!(
        log.contains(&format!(" 127.0.0.1 GET {VERSION_LIST} 200 ")) && !log.contains("s3cret"),
        "{log}"
    );
}

#[test]
fn concurrent_uploads_are_all_stored_and_readers_see_a_consistent_index() {
    let sandbox = with_populated_index();
    let token = sandbox.token("--publisher acme");
    let (served, is_done) = (sandbox.serve("--tokens ../tokens.toml"), AtomicBool::new(false));
    std::thread::scope(|scope| {
        for _ in 0..200 {
            scope.spawn(|| {
                for _ in (0..10).take_while(|round| *round < 2 || !is_done.load(Ordering::SeqCst)) {
                    let newest = served.get(VERSION_LIST).json()["versions"][0].clone();
                    let archive = served.get(&format!(
                        "/acme/units/{}/project.kpar",
                        newest["version"].as_str().unwrap()
                    ));
                    assert_eq!(format!("sha256:{}", sha256(archive.body)), newest["kpar_digest"]);
                    std::thread::sleep(std::time::Duration::from_millis(50));
                }
            });
        }
        let (served, token) = (&served, &token);
        let publish = move |n| {
            let mut rejections = Vec::new();
            for round in 0..5 {
                let new = release(&format!("acme/units 2.{round}.{n}"));
                let response = served.upload(token, &new, &new.kpar());
                if response.status != 200 {
                    rejections.push((response.status, response.text()));
                }
            }
            rejections
        };
        let publishers: Vec<_> = (0..8).map(|n| scope.spawn(move || publish(n))).collect();
        let rejections: Vec<_> =
            publishers.into_iter().flat_map(|publisher| publisher.join().unwrap()).collect();
        is_done.store(true, Ordering::SeqCst);
        assert!(rejections.is_empty(), "{rejections:?}\n{}", sandbox.read("serve.log"));
    });
    sandbox.run("index check --index-root ../served").ok().says("44 releases");
}

#[test]
fn a_corrupt_version_list_returns_500_without_revealing_its_path() {
    let sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml");
    let [first, second] = ["acme/units 1.0.0", "acme/units 2.0.0"].map(release);
    assert_eq!(served.upload(&token, &first, &first.kpar()).status, 201);
    sandbox.write("served/acme/units/versions.json", "{");
    let yank = served.request(
        "POST /v1/yank",
        &[&format!("Authorization: Bearer {token}")],
        br#"{"name": "acme/units", "version": "1.0.0"}"#,
    );
    for response in [yank, served.upload(&token, &second, &second.kpar())] {
        let text = response.json().to_string();
        assert_eq!(response.status, 500, "{text}");
        assert!(!text.contains("versions.json"), "{text}");
    }
}
