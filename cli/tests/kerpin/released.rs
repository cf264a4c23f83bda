//! Tests compatibility with the files and interfaces of earlier releases of Kerpin, which are
//! recorded in `testdata/released/`.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, UNIX_EPOCH};

use serde_json::{Value, json};

use crate::support::*;

/// The directories in `testdata/`. Each constant is named after the commit that wrote the data.
const BCFB1F4: &str = "released";
const A3C3BA3: &str = "released/a3c3ba3";
const RELEASES: [&str; 2] = [BCFB1F4, A3C3BA3];

fn open_release_data(directory: &str) -> Sandbox {
    // A failing test prints this line, which identifies the release.
    println!("Opening testdata/{directory}");
    let sandbox = Sandbox::empty();
    Site::read(&repository().join("testdata").join(directory)).write(&sandbox.root);
    sandbox
}

#[test]
fn an_existing_project_needs_no_request_reinstall_or_rewrite() {
    for (directory, count) in [(BCFB1F4, "7 projects"), (A3C3BA3, "8 projects")] {
        let sandbox = open_release_data(directory);
        // Git does not store modification times, so restore the times from the receipts.
        for receipt in
            sandbox.json("app/.sysand/kerpin-receipts.json")["receipts"].as_array().unwrap()
        {
            for (name, record) in receipt["files"].as_object().unwrap() {
                let path = sandbox.path(&format!(
                    "app/.sysand/lib/{}/{name}",
                    receipt["folder"].as_str().unwrap()
                ));
                let time = UNIX_EPOCH + Duration::from_nanos(record["seen"][1].as_u64().unwrap());
                std::fs::File::options()
                    .write(true)
                    .open(path)
                    .unwrap()
                    .set_modified(time)
                    .unwrap();
            }
        }
        let stored = || {
            let mut files = sandbox.tree("app");
            // Windows rounds modification times, so the receipts are updated on Windows.
            files.0.retain(|name, _| !cfg!(windows) || !name.contains("kerpin"));
            files
        };
        let before = stored();
        sandbox.run("lock --offline").ok().says("up to date");
        sandbox.run("sync --locked --offline").ok().says("nothing to do").never_says("warning");
        sandbox.run("verify").ok().says(count).never_says("warning");
        assert_eq!(stored(), before);
    }
}

#[test]
fn an_existing_index_is_valid_and_its_archives_rebuild_to_the_same_bytes() {
    for directory in RELEASES {
        let sandbox = open_release_data(directory);
        let stored = || {
            let mut files = sandbox.tree("index");
            files.0.remove(".kerpin.lock");
            files
        };
        let before = stored();
        sandbox.index("check").ok().says("no errors found");
        sandbox
            .index("add --kpar-path ../index/acme/units/1.0.0/project.kpar")
            .ok()
            .says("already published with identical contents");
        sandbox.run("-C ../home clone acme/units --target ../units --no-deps --strict-index").ok();
        sandbox.run("-C ../units build ../units.kpar").ok();
        assert_eq!(
            std::fs::read(sandbox.path("units.kpar")).unwrap(),
            before.0["acme/units/1.0.0/project.kpar"]
        );
        assert_eq!(stored(), before);
    }
}

#[test]
fn an_existing_index_lists_every_release_with_its_status() {
    insta::assert_snapshot!(open_release_data(BCFB1F4).index("list").ok().stdout, @"
    pkg:sysand/acme/retired  1.0.0  removed (renamed)
    pkg:sysand/acme/units    1.2.0  removed (leaked)
    pkg:sysand/acme/units    1.1.0  yanked (wrong inch)
    pkg:sysand/acme/units    1.0.0
    urn:example:named        1.0.0
    ");
    insta::assert_snapshot!(open_release_data(A3C3BA3).index("list").ok().stdout, @"
    pkg:sysand/acme/motor    2.0.0  tagged next; 1 signature
    pkg:sysand/acme/motor    1.0.0  deprecated since 2026-01-02 (use 2.x); tagged approved; 2 signatures
    pkg:sysand/acme/retired  1.0.0  removed (renamed)
    pkg:sysand/acme/units    1.2.0  removed (leaked)
    pkg:sysand/acme/units    1.1.0  yanked (wrong inch)
    pkg:sysand/acme/units    1.0.0  2 signatures
    urn:example:named        1.0.0  2 signatures
    ");
}

#[test]
fn existing_tokens_and_logins_still_authenticate() {
    for directory in RELEASES {
        let mut sandbox = open_release_data(directory);
        let header = format!("Bearer {}", sandbox.read("token.txt").trim());
        let tokens = sandbox.read("tokens.toml");
        let served = sandbox.serve("--tokens ../tokens.toml");
        let identity =
            served.request("GET /v1/whoami", &[&format!("Authorization: {header}")], b"");
        assert_eq!(identity.json()["subject"]["name"], "release");
        assert!(
            sandbox.run("index token list --tokens ../tokens.toml").ok().stdout.contains("expired")
        );

        let logins = sandbox.read("credentials.toml");
        let file = format!("{}/kerpin/credentials.toml", user_config_directory());
        sandbox.write(&file, &logins);
        // The login's host does not exist, so the test receives the requests as a proxy.
        sandbox.set("HTTP_PROXY", sandbox.server.url());
        sandbox.run("-C ../home info acme/units --default-index http://index.example").fails(1);
        let requests = sandbox.server.take_requests();
        assert!(
            !requests.is_empty()
                && requests.iter().all(|request| request.header("authorization") == Some(&header))
        );
        assert_eq!((sandbox.read("tokens.toml"), sandbox.read(&file)), (tokens, logins));
    }
}

#[test]
fn every_command_still_has_its_flags() {
    for directory in RELEASES {
        let sandbox = open_release_data(directory);
        // Only the completion script lists both hidden flags and visible aliases.
        let script = sandbox.run("completions bash").ok().stdout;
        let lines: Vec<_> = script.lines().map(str::trim).collect();
        let (mut offered, mut command) = (HashMap::new(), String::new());
        for pair in lines.windows(2) {
            if let (Some(name), Some(words)) =
                (pair[0].strip_suffix(')'), pair[1].strip_prefix("opts="))
            {
                command = name.replace("__subcmd__", " ").replace("__", "-");
                offered.insert(
                    command.clone(),
                    words.trim_matches('"').split(' ').collect::<Vec<_>>(),
                );
            } else if let (Some(flag), Some(rest)) =
                (pair[0].strip_suffix(')'), pair[1].strip_prefix("COMPREPLY=($(compgen -W \""))
            {
                let values = rest.split_once('"').unwrap().0;
                offered.insert(format!("{command} {flag}"), values.split(' ').collect());
            }
        }
        for line in sandbox.read("flags.txt").lines() {
            let (command, words) = line.split_once(": ").unwrap();
            for word in words.split(' ') {
                assert!(offered[command].contains(&word), "`{command}` is missing `{word}`");
            }
        }
    }
}

#[test]
fn aliases_that_the_completion_script_omits_still_work() {
    let sandbox = Sandbox::empty();
    sandbox.token("--publisher acme --name span --expires-in 90d");
    sandbox.token("--publisher acme --name date --expires-at 2999-01-01");
    let tokens = sandbox.toml("tokens.toml");
    assert!(tokens["token"][0]["expires_at"].is_string());
    assert_eq!(tokens["token"][1]["expires_at"], "2999-01-01T00:00:00Z");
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

#[track_caller]
fn assert_has_keys(label: &str, output: &Value, expected: &Value) {
    let mut keys = BTreeSet::new();
    collect_keys(output, "", &mut keys);
    for key in expected.as_array().unwrap() {
        assert!(keys.contains(key.as_str().unwrap()), "`{label}` is missing {key}");
    }
}

#[test]
fn every_json_output_still_has_its_keys_and_exit_code() {
    for directory in RELEASES {
        let mut sandbox = Sandbox::empty();
        Site::read(&repository().join("testdata")).write(&sandbox.root);
        sandbox.set("SYSAND_DEFAULT_INDEX", "../tree-index");
        sandbox.remove("demo/rover/sysand-lock.toml");
        sandbox.remove("demo/rover/.sysand");
        // `outdated` lists a dependency on this archive's URL as skipped.
        let archive =
            std::fs::read(sandbox.path(&format!("{directory}/libs/packed.kpar"))).unwrap();
        sandbox.write("index/packed.kpar", archive);
        // These two changes make `index check` report an error and a warning.
        sandbox.write(&format!("{directory}/index/acme/units/stray"), "");
        sandbox.edit_json(&format!("{directory}/index/acme/units/versions.json"), |listing| {
            listing["versions"][1].as_object_mut().unwrap().remove("name").unwrap();
        });
        for (command, expected) in
            sandbox.json(&format!("{directory}/json-keys.json")).as_object().unwrap()
        {
            let project = expected["folder"].as_str().unwrap_or("demo/rover");
            let ran = sandbox.run(&format!("-C ../{project} {command} --format json"));
            assert_eq!(ran.code, expected["exit"], "{command}: {ran}");
            assert_has_keys(command, &ran.json(), &expected["keys"]);
            for (pointer, value) in expected["values"].as_object().into_iter().flatten() {
                assert_eq!(ran.json().pointer(pointer), Some(value), "{command}: {ran}");
            }
        }
    }
}

/// Sends the request that an entry of `routes.json` describes.
fn send(sandbox: &Sandbox, served: &Served, route: &Value) -> Received {
    let (mut headers, mut body) = (Vec::new(), Vec::new());
    if let Some(file) = route["token"].as_str() {
        headers.push(format!("Authorization: Bearer {}", sandbox.read(file).trim()));
    }
    if let Some(json) = route.get("body") {
        headers.push("Content-Type: application/json".to_owned());
        body.extend(json.to_string().bytes());
    }
    if let Some(archive) = route["kpar"].as_str() {
        headers.push("Content-Type: multipart/form-data; boundary=cut".to_owned());
        let head = "--cut\r\nContent-Disposition: form-data; name=";
        for (name, text) in route["parts"].as_object().unwrap() {
            body.extend(format!("{head}\"{name}\"\r\n\r\n{}\r\n", text.as_str().unwrap()).bytes());
        }
        body.extend(format!("{head}\"kpar\"; filename=\"project.kpar\"\r\n\r\n").bytes());
        body.extend(std::fs::read(sandbox.path(archive)).unwrap());
        body.extend(b"\r\n--cut--\r\n");
    }
    let headers: Vec<_> = headers.iter().map(String::as_str).collect();
    served.request(route["request"].as_str().unwrap(), &headers, &body)
}

#[test]
fn every_route_still_has_its_status_and_keys() {
    let sandbox = open_release_data(A3C3BA3);
    sandbox.tree("index").write(&sandbox.path("served"));
    let served = sandbox.serve("--tokens ../tokens.toml");
    for route in sandbox.json("routes.json").as_array().unwrap() {
        let request = route["request"].as_str().unwrap();
        let response = send(&sandbox, &served, route);
        assert_eq!(response.status, route["status"], "{request}: {}", response.text());
        if let Some(content_type) = route["content_type"].as_str() {
            assert!(response.headers["content-type"].starts_with(content_type), "{request}");
        }
        if let Some(keys) = route.get("keys") {
            assert_has_keys(request, &response.json(), keys);
        }
        // Only the start of a line is compared, because a table may gain trailing columns.
        for start in route["text"].as_array().into_iter().flatten() {
            let is_found =
                response.text().lines().any(|line| line.starts_with(start.as_str().unwrap()));
            assert!(is_found, "`{request}` is missing {start}");
        }
    }
}

#[test]
fn an_existing_project_still_requires_signatures() {
    let sandbox = open_release_data(A3C3BA3);
    let stored = sandbox.json("app/.sysand/kerpin-signatures.json");
    sandbox.remove("app/.sysand/kerpin-signatures.json");
    sandbox.run("verify").fails(4).says("no signature of acme/units 1.0.0");

    // The directory mirrors the origin index, and has the same signatures and archives.
    let installed = sandbox.tree("app/.sysand/lib");
    sandbox.remove("app/.sysand/lib/acme-motor_1.0.0");
    sandbox.run("sync --locked --offline --index ../index").ok();
    assert_eq!(sandbox.tree("app/.sysand/lib"), installed);
    assert_eq!(sandbox.json("app/.sysand/kerpin-signatures.json"), stored);
}

#[test]
fn the_text_of_the_signed_statement_is_unchanged() {
    let sandbox = open_release_data(A3C3BA3);
    let ran = sandbox.index("sign acme/units --version 1.0.0 --statement").ok();
    assert_eq!(ran.stdout, sandbox.read("statement.txt"));
}

#[test]
fn git_sources_keep_their_tag_branch_rev_and_subdirectory() {
    let sandbox = open_release_data(A3C3BA3);
    let tree = sandbox.run("tree --offline --format json").ok().never_says("warning").json();
    for (name, key) in [("tagged", "tag"), ("branched", "branch"), ("pinned", "rev")] {
        let mut projects = tree["projects"].as_array().unwrap().iter();
        let source = &projects.find(|project| project["name"] == name).unwrap()["source"];
        for key in [key, "subdirectory", "git_commit"] {
            assert_eq!(source[key], sandbox.source(name)[key].as_str().unwrap(), "{name}: {key}");
        }
    }
}

#[test]
fn a_publisher_is_still_looked_up_only_in_its_assigned_index() {
    let sandbox = open_release_data(A3C3BA3);
    let other = sandbox.host("other", Layout::Tree, &releases(&["acme/brakes 1.0.0"]));
    sandbox.replace("app/sysand.toml", "http://index.example", &sandbox.server.url());
    sandbox.run(&format!("info acme/brakes --index {}", other.url())).fails(3);
    assert!(other.take_requests().is_empty());
}

#[test]
fn an_existing_catalog_is_used_instead_of_version_lists_by_lock_and_search() {
    let sandbox = open_release_data(A3C3BA3);
    sandbox.remove("app");
    sandbox.uses(&["urn:example:named"]);
    sandbox.run("lock").ok().says("deprecated since 2026-01-02 (use 2.x)");
    assert_eq!(sandbox.pins(), ["motor 1.0.0", "named 1.0.0", "units 1.0.0"]);
    assert!(sandbox.run("search rover").ok().stdout.contains("The motor of a rover."));
    let files: Vec<_> =
        sandbox.server.take_requests().iter().map(|request| request.file()).collect();
    assert!(files.contains(&"catalog.jsonl.gz".to_owned()), "{files:?}");
    // The direct dependency's version list may be requested before the catalog is discovered.
    assert!(!files.iter().any(|file| file.starts_with("acme/")), "{files:?}");
}

#[test]
fn an_existing_index_keeps_its_dates_tags_deprecations_signers_and_contact() {
    let sandbox = open_release_data(A3C3BA3);
    let info = sandbox.run("-C ../home info acme/motor --format json").ok().json();
    let stored = sandbox.json("index/acme/motor/versions.json");
    for position in [0, 1] {
        for key in
            ["version", "published", "deprecation_date", "deprecation_reason", "tags", "signers"]
        {
            assert_eq!(info["versions"][position][key], stored["versions"][position][key], "{key}");
        }
    }
    sandbox.run("-C ../home info acme/absent").fails(3).says("https://help.example/index");
}

#[test]
fn an_existing_mirror_keeps_its_own_tag_and_copies_other_changes_from_its_source() {
    let sandbox = open_release_data(A3C3BA3);
    sandbox.run("index check --index-root ../mirror").ok().says("no errors found");
    sandbox.index("tag acme/motor next --delete").ok();
    sandbox.index("deprecate acme/motor --versions <2 --undo").ok();
    sandbox.run("index mirror ../index --project acme/motor --index-root ../mirror").ok();
    let versions = &sandbox.json("mirror/acme/motor/versions.json")["versions"];
    assert_eq!(versions[0]["tags"], json!(["approved"]));
    assert_eq!(versions[1]["deprecation_date"], Value::Null);
}

#[test]
fn a_server_still_recognizes_releases_that_it_fetched_from_upstream() {
    let sandbox = open_release_data(A3C3BA3);
    sandbox.run("index check --index-root ../read-through").ok().says("no errors found");
    sandbox.tree("read-through").write(&sandbox.path("served"));
    // The upstream index rejects this project, so 2.0.0 can be listed only through `unfetched`.
    sandbox.server.intercept(|request, reply| {
        if request.path.starts_with("/acme/motor/") { Reply::status(403) } else { reply }
    });
    let served = sandbox.serve("--upstream {url}");
    assert_eq!(served.get("/acme/motor/versions.json").json()["versions"][0]["version"], "2.0.0");
    assert_eq!(served.get("/acme/motor/2.0.0/project.kpar").status, 502);
    assert_eq!(served.get("/acme/motor/1.0.0/project.kpar").status, 200);
    // A release without `"upstream": true` would make `acme` local, so this would return 404.
    assert_eq!(served.get("/acme/units/versions.json").status, 200);
}

#[test]
fn a_keyring_login_is_listed_and_survives_a_rewrite_of_the_credentials_file() {
    let sandbox = open_release_data(A3C3BA3);
    // Only a machine with a keyring writes such an entry, so the test data does not have one.
    let entry = "[[keyring_login]]\nindex = \"https://private.example/\"\n\
        prefixes = [\"https://private.example/\"]\nis_open = false\n";
    let file = format!("{}/kerpin/credentials.toml", user_config_directory());
    sandbox.write(&file, format!("{}\n{entry}", sandbox.read("credentials.toml")));
    sandbox.run("auth logout http://index.example").ok();
    assert!(sandbox.read(&file).contains(entry), "{}", sandbox.read(&file));
    let status = sandbox.run("auth status").ok().stdout;
    assert!(status.contains("https://private.example/") && status.contains("keyring"), "{status}");
}
