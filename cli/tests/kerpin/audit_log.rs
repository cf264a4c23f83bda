//! Tests the audit log, `index log`, `/v1/changes` and the feed of new releases.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::access::bearer;
use crate::support::*;

/// Each line is a command without its index. Together they make every kind of change.
const CHANGES: [&str; 8] = [
    "publish ../kpars/units-1.1.0.kpar",
    "sign acme/units --version 1.1.0 --sign-key ../keys/release",
    "tag acme/units beta --version 1.1.0",
    "tag acme/units beta --delete",
    "deprecate acme/units --versions =1.0.0 --date 2030-01-01 --reason old",
    "deprecate acme/units --versions =1.0.0 --undo",
    "yank acme/units --version 1.1.0 --reason broken",
    // A change that has no effect is not logged.
    "yank acme/units --version 1.1.0 --reason broken",
];
const LOGGED: [&str; 7] = [
    "publish acme/units 1.1.0",
    "sign acme/units 1.1.0",
    "tag acme/units 1.1.0",
    "untag acme/units 1.1.0",
    "deprecate acme/units 1.0.0",
    "undeprecate acme/units 1.0.0",
    "yank acme/units 1.1.0",
];

/// Returns a sandbox whose index in `served/` has one release and an empty log.
fn prepared() -> Sandbox {
    let mut sandbox = Sandbox::new(&[], &[]);
    Layout::TreeWithExtras.index(&releases(&["acme/units 1.0.0"])).write(&sandbox.path("served"));
    sandbox.write_archives(&releases(&["acme/units 1.1.0"]));
    sandbox.key("release");
    sandbox.set("USER", "maintainer");
    sandbox
}

fn actors(sandbox: &Sandbox) -> Vec<serde_json::Value> {
    let log = sandbox.run("index log --format json --index-root ../served").ok().json();
    let mut actors: Vec<_> =
        log["changes"].as_array().unwrap().iter().map(|it| it["actor"].clone()).collect();
    actors.dedup();
    actors
}

#[test]
fn every_direct_change_is_logged_with_the_local_user() {
    let sandbox = prepared();
    for line in CHANGES {
        sandbox.run(&format!("{line} --index ../served")).ok();
    }
    for line in ["remove acme/units --version 1.0.0", "remove acme/units --project --reason gone"] {
        sandbox.run(&format!("index {line} --index-root ../served")).ok();
    }
    assert_eq!(actors(&sandbox), [json!({"type": "local", "name": "maintainer"})]);
    let text = sandbox.run("index log --index-root ../served").ok().stdout;
    let without_times: Vec<_> =
        text.lines().map(|line| line.split_once("Z  ").unwrap().1).collect();
    assert_snapshot!(without_times.join("\n"));
    assert!(!sandbox.read("served/acme/units/versions.json").contains("unlogged"));
    sandbox.run("index check --index-root ../served").ok().never_says("warning");
}

#[test]
fn every_change_through_the_server_is_logged_with_its_token_but_without_secrets_or_addresses() {
    let mut sandbox = prepared();
    let token = sandbox.token("--publisher acme --name release@acme.example");
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    for line in CHANGES {
        sandbox.run(&format!("{line} --index {}", served.url)).ok();
    }
    assert_eq!(sandbox.log_of("../served", ""), LOGGED);
    assert_eq!(
        actors(&sandbox),
        [json!({"type": "token", "name": "release@…", "id": token[..15]})]
    );
    let page = served.get("/v1/changes");
    assert_eq!(changes_in(&page.json()), LOGGED);
    let files = sandbox
        .tree("served")
        .0
        .into_values()
        .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    for text in
        files.chain([page.text(), served.get("/releases.atom").text(), sandbox.read("serve.log")])
    {
        assert!(!text.contains(&token[15..]) && !text.contains("acme.example"), "{text}");
    }
}

#[test]
fn the_log_can_be_filtered() {
    let mut sandbox = prepared();
    sandbox.add_signed("../served", &["bolt/nut 1.0.0"]);
    sandbox.set("USER", "auditor");
    sandbox.run("yank acme/units 1.0.0 --index ../served").ok();
    let all = ["publish bolt/nut 1.0.0", "sign bolt/nut 1.0.0", "yank acme/units 1.0.0"];
    for (filters, expected) in [
        ("bolt", &all[..2]),
        ("acme/units", &all[2..]),
        ("acme/other", &[]),
        ("--action sign,yank", &all[1..]),
        ("--by Audit", &all[2..]),
        ("--since 1", &all[1..]),
        ("--since 1h", &all),
        ("--since 2999-01-01", &[]),
        ("--until 2020-01-01", &[]),
        ("bolt --limit 1", &all[1..2]),
    ] {
        assert_eq!(sandbox.log_of("../served", filters), expected, "{filters}");
    }
    sandbox.run("index log --index-root ../served --since soon").fails(2).says("7d");
}

#[test]
fn a_client_pages_through_every_change_exactly_once() {
    let sandbox = Sandbox::new(&[], &[]);
    let many: Vec<_> = (0..300).map(|patch| release(&format!("acme/units 1.0.{patch}"))).collect();
    sandbox.write_archives(&many);
    sandbox.run("index init --index-root ../served").ok();
    sandbox.run("index add --kpar-path ../kpars --index-root ../served").ok();
    let served = sandbox.serve("");
    let (mut seen, mut since) = (Vec::new(), 0);
    loop {
        let page = served.get(&format!("/v1/changes?since={since}&limit=128")).json();
        seen.extend(changes_in(&page));
        since = page["next"].as_u64().unwrap();
        if page["has_more"] == false {
            break;
        }
    }
    assert_eq!((seen.len(), &seen), (300, &sandbox.log_of("../served", "")));
    sandbox.run("yank acme/units 1.0.7 --index ../served").ok();
    assert_eq!(
        changes_in(&served.get(&format!("/v1/changes?since={since}")).json()),
        ["yank acme/units 1.0.7"]
    );
    assert_eq!(served.get("/v1/changes?since=soon").status, 400);
    assert_eq!(served.get("/releases.atom").text().matches("<entry>").count(), 50);
}

#[test]
fn the_feed_announces_a_new_release_and_keeps_a_description_as_text() {
    let sandbox = Sandbox::new(&[], &[]);
    let description = Some("</summary> & \u{1b}[31m".to_owned());
    sandbox.write_archives(&[Release { description, ..release("acme/units 1.0.0") }]);
    sandbox.run("index init --index-root ../served").ok();
    sandbox.run("index add --kpar-path ../kpars --index-root ../served").ok();
    let feed = sandbox.serve("--public-url https://index.example/models").get("/releases.atom");
    assert_eq!(feed.headers["content-type"], "application/atom+xml; charset=utf-8");
    assert_snapshot!(feed.text().replace("><", ">\n<"));
}

#[test]
fn a_refused_write_is_logged_on_the_server_with_its_reason() {
    let sandbox = prepared();
    let token = sandbox.token("--publisher bolt");
    let served = sandbox.serve("--tokens ../tokens.toml");
    served.call("POST /v1/yank acme/units", &bearer(&token));
    served.call("POST /v1/upload acme/units", "");
    served.call(&format!("POST /v1/tag {token}"), &bearer(&token));
    let log = wait_for(|| {
        Some(sandbox.read("serve.log")).filter(|log| log.contains("refused POST /v1/tag"))
    });
    let refusals = log.lines().filter_map(|line| Some(line.split_once(" refused ")?.1));
    assert_snapshot!(Vec::from_iter(refusals).join("\n").replace(&token[..15], "[PREFIX]"));
    assert_eq!(sandbox.log_of("../served", ""), [""; 0]);
}

#[test]
fn a_backup_has_the_original_entries_and_a_mirror_logs_its_own_changes() {
    let mut sandbox = prepared();
    sandbox.run("publish ../kpars --index ../served").ok();
    sandbox.set("USER", "operator");
    let log = |root: &str| sandbox.run(&format!("index log --index-root {root}")).ok().stdout;
    for change in ["tag acme/units beta --version 1.1.0", "yank acme/units 1.0.0"] {
        sandbox.run(&format!("{change} --index ../served")).ok();
        sandbox.run("index mirror ../served --strict --index-root ../backup").ok();
        assert_eq!(log("../backup"), log("../served"));
    }
    let served = sandbox.serve("");
    sandbox.run(&format!("index mirror {} --index-root ../mirror", served.url)).ok();
    assert!(log("../mirror").contains("by the local user `operator`, with `index mirror`"));
}

#[test]
fn a_damaged_line_is_reported_and_hides_no_other_entry() {
    let sandbox = prepared();
    sandbox.write("served/.kerpin/log/000000.jsonl", "{\"cut off");
    sandbox.run("yank acme/units 1.0.0 --index ../served").ok();
    let ran = sandbox.run("index log --index-root ../served").ok().says("could not read entry 1");
    assert!(ran.stdout.contains("yank"), "{ran}");
    sandbox.run("index check --index-root ../served").ok().says("000000.jsonl");
}

#[test]
fn the_log_can_be_turned_off() {
    let sandbox = prepared();
    sandbox.run("index settings --log off --index-root ../served").ok();
    sandbox.run("yank acme/units 1.0.0 --index ../served").ok();
    assert!(!sandbox.exists("served/.kerpin/log"));
    let ran =
        sandbox.run("index log --index-root ../served").ok().says("new changes are not logged");
    assert!(sandbox.follow_hint(&ran).ok().stdout.contains("\nlog: on"));
}

#[test]
fn a_change_that_a_killed_writer_did_not_log_is_logged_by_repair_or_a_server() {
    let sandbox = prepared();
    sandbox.token("--publisher acme");
    sandbox.run("yank acme/units 1.0.0 --index ../served").ok();
    let entry = sandbox.json("served/.kerpin/log/000000.jsonl");
    let undo_logging = || {
        sandbox.remove("served/.kerpin/log");
        sandbox.edit_json("served/acme/units/versions.json", |list| {
            list["unlogged"] = json!([{"segment": 0, "entry": entry}]);
        });
        let report = sandbox.run("index check --format json --index-root ../served").ok().json();
        assert_eq!(report["warnings"][0]["code"], "unlogged");
    };
    undo_logging();
    sandbox.run("index repair --index-root ../served").ok();
    assert_eq!(sandbox.log_of("../served", ""), ["yank acme/units 1.0.0"]);
    undo_logging();
    let served = sandbox.serve("--tokens ../tokens.toml");
    let logged = wait_for(|| changes_in(&served.get("/v1/changes").json()).pop());
    assert_eq!(logged, "yank acme/units 1.0.0");
}
