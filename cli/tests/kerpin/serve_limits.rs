//! Tests the server's timeouts, connection limit, error format, metrics and per-project tokens.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::json;

use crate::support::*;

fn connect(served: &Served, sent: &str) -> TcpStream {
    let mut stream = TcpStream::connect(served.url.trim_start_matches("http://")).unwrap();
    stream.write_all(sent.as_bytes()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream
}

/// Returns what the server sends until it closes the connection. Meanwhile, the client sends
/// `slow_input` every 200 ms.
fn read_until_closed(mut stream: TcpStream, slow_input: &'static str) -> String {
    let mut writer = stream.try_clone().unwrap();
    std::thread::spawn(move || {
        while !slow_input.is_empty() && writer.write_all(slow_input.as_bytes()).is_ok() {
            std::thread::sleep(Duration::from_millis(200));
        }
    });
    let mut bytes = Vec::new();
    if let Err(cause) = stream.read_to_end(&mut bytes) {
        assert!(!matches!(
            cause.kind(),
            std::io::ErrorKind::WouldBlock | std::io::ErrorKind::TimedOut
        ));
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[test]
fn the_server_closes_idle_connections_and_those_with_slow_headers_or_bodies() {
    let sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml --client-timeout 1");
    let post = |path: &str| {
        format!(
            "POST {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\nContent-Type: multipart/form-data; boundary=cut\r\nContent-Length: 9999\r\n\r\n"
        )
    };
    std::thread::scope(|scope| {
        for (sent, slow_input, response) in [
            (String::new(), "", ""),
            ("GET /health HTTP/1.1\r\n".to_owned(), "A: b\r\n", ""),
            ("GET /health HTTP/1.1\r\nHost: x\r\n\r\n".to_owned(), "", r#"{"status":"ok"}"#),
            (post("/v1/upload"), "", r#"{"error":"the request body was sent too slowly"}"#),
            (post("/v1/yank"), "", r#"{"error":"the request body was sent too slowly"}"#),
            (post("/v1/yank"), " ", ""),
        ] {
            let stream = connect(&served, &sent);
            scope.spawn(move || {
                assert!(read_until_closed(stream, slow_input).ends_with(response), "{sent}")
            });
        }
    });
}

#[test]
fn clients_beyond_max_clients_wait_for_a_free_connection() {
    let sandbox = Sandbox::empty();
    sandbox.run("index init --index-root ../served").ok();
    let served = sandbox.serve("--max-clients 2 --client-timeout 1");
    let idle = [0, 1, 2].map(|_| connect(&served, ""));
    let metrics = served.get("/metrics").text();
    assert!(
        ["1", "2"]
            .map(|open| format!("kerpin_open_connections {open}\n"))
            .iter()
            .any(|line| metrics.contains(line))
    );
    drop(idle);
}

#[test]
fn every_error_response_is_json() {
    let sandbox = Sandbox::empty();
    let token = format!("Authorization: Bearer {}", sandbox.token("--publisher acme"));
    let served = sandbox.serve("--tokens ../tokens.toml");
    let large = vec![b' '; (2 << 20) + 1];
    let mut summary = String::new();
    for (line, header, body) in [
        ("PUT /index.json", "A: b", &b""[..]),
        ("GET /v1/upload", "A: b", b""),
        ("DELETE /health", "A: b", b""),
        ("POST /v1/yank", &token, &large),
        ("GET /index.json", "Range: bytes=9999-", b""),
        ("GET /v1/search?limit=x", "A: b", b""),
    ] {
        let response = served.request(line, &[header], body);
        assert_eq!(response.status == 405, response.headers.contains_key("allow"));
        summary += &format!("{line}: {} {}\n", response.status, response.json());
    }
    insta::assert_snapshot!(summary, @r#"
    PUT /index.json: 405 {"error":"this path does not support that method"}
    GET /v1/upload: 405 {"error":"this path does not support that method"}
    DELETE /health: 405 {"error":"this path does not support that method"}
    POST /v1/yank: 413 {"error":"the request body is too large for this path"}
    GET /index.json: 416 {"error":"the requested range is beyond the end of the file"}
    GET /v1/search?limit=x: 400 {"error":"Failed to deserialize query string: limit: invalid digit found in string"}
    "#);
}

#[test]
fn metrics_are_grouped_by_route_and_require_a_token_on_a_private_server() {
    let sandbox = Sandbox::empty();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml --private");
    let new = release("acme/units 1.0.0");
    assert_eq!(served.upload(&token, &new, &new.kpar()).status, 201);
    let get = |path: &str| {
        served.request(&format!("GET {path}"), &[&format!("Authorization: Bearer {token}")], b"")
    };
    for path in [
        "/acme/units/versions.json",
        "/acme/other/versions.json",
        "/acme/units/1.0.0/project.kpar",
        "/a/b/c/d/e",
    ] {
        get(path);
    }
    assert_eq!(served.get("/metrics").status, 401);
    let text = get("/metrics").text();
    assert!(text.contains("kerpin_http_request_duration_seconds_count{route=\"listing\"} 2"));
    let counts: Vec<_> = text.lines().filter(|line| line.contains("requests_total")).collect();
    insta::assert_snapshot!(counts.join("\n"), @r#"
    # HELP kerpin_http_requests_total Number of HTTP requests handled
    # TYPE kerpin_http_requests_total counter
    kerpin_http_requests_total{route="/metrics",status="401"} 1
    kerpin_http_requests_total{route="/v1/upload",status="201"} 1
    kerpin_http_requests_total{route="archive",status="200"} 1
    kerpin_http_requests_total{route="listing",status="200"} 1
    kerpin_http_requests_total{route="listing",status="404"} 1
    kerpin_http_requests_total{route="other",status="404"} 1
    "#);
}

#[test]
fn a_token_can_be_limited_to_individual_projects() {
    let sandbox = Sandbox::empty();
    let limited = [
        "--project acme/units",
        "--publisher acme --project units",
        "--publisher acme --project acme/units",
    ];
    let tokens = limited.map(|flags| sandbox.token(flags));
    let served = sandbox.serve("--tokens ../tokens.toml");
    for (nth, token) in tokens.iter().enumerate() {
        let (own, other) =
            (release(&format!("acme/units 1.{nth}.0")), release("acme/units-more 1.0.0"));
        assert!(served.upload(token, &own, &own.kpar()).status < 300);
        let rejection = served.upload(token, &other, &other.kpar()).json();
        assert_eq!(
            rejection["error"],
            "the token can change only the project `acme/units`, not `acme/units-more`"
        );
        let bearer = format!("Authorization: Bearer {token}");
        for (name, status) in [("acme/units", 200), ("acme/else", 403)] {
            let body = json!({"name": name, "version": own.version}).to_string();
            assert_eq!(served.request("POST /v1/yank", &[&bearer], body.as_bytes()).status, status);
        }
        assert_eq!(
            served.request("GET /v1/whoami", &[&bearer], b"").json()["token"]["projects"],
            json!(["acme/units"])
        );
    }
    let listed = sandbox.run("index token list --tokens ../tokens.toml").ok().never_says("warning");
    assert_eq!(listed.stdout.matches("can publish the project `acme/units`").count(), 3);
    for flags in [
        "--publisher other --project acme/units",
        "--project urn:x:y",
        "--publisher acme,other --project acme/units",
    ] {
        sandbox.run(&format!("index token create --tokens ../tokens.toml {flags}")).fails(1);
    }
}
