//! What the last release stored and offered, from `testdata/released/`.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;

use crate::support::*;

fn released() -> Sandbox {
    let sandbox = Sandbox::empty();
    Site::read(&repository().join("testdata/released")).write(&sandbox.root);
    sandbox
}

#[test]
fn a_project_is_in_sync_with_no_request_reinstall_or_rewrite() {
    let sandbox = released();
    // Git keeps no file times, so the ones that the receipts know are put back.
    for receipt in sandbox.json("app/.sysand/kerpin-receipts.json")["receipts"].as_array().unwrap()
    {
        for (name, record) in receipt["files"].as_object().unwrap() {
            let path = sandbox
                .path(&format!("app/.sysand/lib/{}/{name}", receipt["folder"].as_str().unwrap()));
            let time = UNIX_EPOCH + Duration::from_nanos(record["seen"][1].as_u64().unwrap());
            std::fs::File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
        }
    }
    let stored = || {
        let mut files = sandbox.tree("app");
        // Windows rounds file times, so there the receipts learn new ones.
        files.0.retain(|name, _| !cfg!(windows) || !name.contains("kerpin"));
        files
    };
    let before = stored();
    sandbox.run("lock --offline").ok().says("up to date");
    sandbox.run("sync --locked --offline").ok().says("nothing to do").never_says("warning");
    sandbox.run("verify").ok().says("7 projects").never_says("warning");
    assert_eq!(stored(), before);
}

#[test]
fn an_index_is_whole_and_its_archives_build_to_the_same_bytes() {
    let sandbox = released();
    let before = sandbox.tree("index");
    sandbox.index("check").ok().says("no faults");
    insta::assert_snapshot!(sandbox.index("list").ok().stdout, @"
    pkg:sysand/acme/retired  1.0.0  removed (renamed)
    pkg:sysand/acme/units    1.2.0  removed (leaked)
    pkg:sysand/acme/units    1.1.0  yanked (wrong inch)
    pkg:sysand/acme/units    1.0.0
    urn:example:named        1.0.0
    ");
    sandbox
        .index("add --kpar-path ../index/acme/units/1.0.0/project.kpar")
        .ok()
        .says("already has");
    sandbox.run("-C ../home clone acme/units --target ../units --no-deps --strict-index").ok();
    sandbox.run("-C ../units build ../units.kpar").ok();
    assert_eq!(
        std::fs::read(sandbox.path("units.kpar")).unwrap(),
        before.0["acme/units/1.0.0/project.kpar"]
    );
    let mut after = sandbox.tree("index");
    after.0.remove(".kerpin.lock");
    assert_eq!(after, before);
}

#[test]
fn tokens_and_logins_still_open_their_doors() {
    let mut sandbox = released();
    let header = format!("Bearer {}", sandbox.read("token.txt").trim());
    let tokens = sandbox.read("tokens.toml");
    let served = sandbox.serve("--tokens ../tokens.toml");
    let identity = served.request("GET /v1/whoami", &[&format!("Authorization: {header}")], b"");
    assert_eq!(identity.json()["subject"]["name"], "release");
    assert!(
        sandbox.run("index token list --tokens ../tokens.toml").ok().stdout.contains("expired")
    );

    let logins = sandbox.read("credentials.toml");
    let file = format!("{}/kerpin/credentials.toml", user_config_folder());
    sandbox.write(&file, &logins);
    // The login's host does not exist, so its requests go to a proxy.
    sandbox.set("HTTP_PROXY", sandbox.server.url());
    sandbox.run("-C ../home info acme/units --default-index http://index.example").fails(1);
    let requests = sandbox.server.take_requests();
    assert!(
        !requests.is_empty()
            && requests.iter().all(|request| request.header("authorization") == Some(&header))
    );
    assert_eq!((sandbox.read("tokens.toml"), sandbox.read(&file)), (tokens, logins));
}

#[test]
fn every_command_still_has_its_flags() {
    let sandbox = released();
    // The completion script is the one place that lists hidden flags and aliases too.
    let script = sandbox.run("completions bash").ok().stdout;
    let lines: Vec<_> = script.lines().map(str::trim).collect();
    let mut offered = HashMap::new();
    for pair in lines.windows(2) {
        if let (Some(name), Some(words)) =
            (pair[0].strip_suffix(')'), pair[1].strip_prefix("opts="))
        {
            let command = name.replace("__subcmd__", " ").replace("__", "-");
            offered.insert(command, words.trim_matches('"').split(' ').collect::<Vec<_>>());
        }
    }
    for line in sandbox.read("flags.txt").lines() {
        let (command, words) = line.split_once(": ").unwrap();
        for word in words.split(' ') {
            assert!(offered[command].contains(&word), "`{command}` has lost `{word}`");
        }
    }
}

fn collect_keys(value: &Value, path: &str, keys: &mut BTreeSet<String>) {
    for item in value.as_array().into_iter().flatten() {
        collect_keys(item, path, keys);
    }
    for (key, item) in value.as_object().into_iter().flatten() {
        keys.insert(format!("{path}/{key}"));
        collect_keys(item, &format!("{path}/{key}"), keys);
    }
}

#[test]
fn every_json_output_still_has_its_keys_and_exit_code() {
    let mut sandbox = Sandbox::empty();
    Site::read(&repository().join("testdata")).write(&sandbox.root);
    sandbox.set("SYSAND_DEFAULT_INDEX", "../tree-index");
    sandbox.remove("demo/rover/sysand-lock.toml");
    sandbox.write("released/index/acme/units/stray", "");
    for (command, expected) in sandbox.json("released/json-keys.json").as_object().unwrap() {
        let ran = sandbox.run(&format!("-C ../demo/rover {command} --format json"));
        assert_eq!(ran.code, expected["exit"], "{command}: {ran}");
        let mut keys = BTreeSet::new();
        collect_keys(&ran.json(), "", &mut keys);
        for key in expected["keys"].as_array().unwrap() {
            assert!(keys.contains(key.as_str().unwrap()), "`{command}` has lost {key}");
        }
    }
}
