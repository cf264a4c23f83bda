//! Tests editing, building and publishing a project with both Kerpin and sysand.

use serde_json::json;

use crate::support::*;

/// Creates and builds a library that sysand can publish. The `tools` take turns to run commands.
fn build_library(tools: &[fn(&Sandbox, &str) -> Ran]) -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.remove("app");
    for (name, text) in [
        ("a.sysml", "package <A> 'It\\'s all';"),
        ("sub/b.sysml", "package B;"),
        ("c.sysml", "package C;"),
        ("README.md", "Read me"),
        ("LICENSES/MIT.txt", "MIT"),
    ] {
        sandbox.write(&format!("app/{name}"), text);
    }
    let lines = [
        "init --publisher Acme --name my-lib --version 1.0.0",
        "include a.sysml",
        "include sub/b.sysml c.sysml --compute-checksum",
        "exclude c.sysml",
        "info license --set MIT",
        "info metamodel --set sysml",
        "info maintainer --add Team",
        "info website --set example.org",
        "add acme/units ^1",
        "add urn:x:mistake --no-lock --as-local-src ../nowhere",
        "remove urn:x:mistake",
        "sync",
        "build",
    ];
    lines.iter().zip(tools.iter().cycle()).for_each(|(line, tool)| drop(tool(&sandbox, line).ok()));
    sandbox
}

const ARCHIVE: &str = "app/output/my_lib-1.0.0.kpar";

#[test]
fn only_sysand_accepts_an_unquoted_name_that_is_not_ascii() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("app/size.sysml", "package Größe;");
    sandbox.run("include size.sysml").fails(1).says("put the name in single quotes");
    sandbox.sysand("include size.sysml").ok();
    sandbox.run("build").fails(1);
    sandbox.write("app/size.sysml", "package 'Größe';");
    sandbox.run("build").ok();
    sandbox.sysand("build").ok();
}

#[test]
fn both_tools_write_the_same_manifests_and_install_each_others_archives() {
    let (kerpin, sysand) =
        (Sandbox::run as fn(&Sandbox, &str) -> Ran, Sandbox::sysand as fn(&Sandbox, &str) -> Ran);
    let manifests = [&[sysand][..], &[kerpin], &[kerpin, sysand], &[sysand, kerpin]].map(|tools| {
        let sandbox = build_library(tools);
        let mut meta = sandbox.json("app/.meta.json");
        meta["created"].take();
        let manifests = (sandbox.json("app/.project.json"), meta);

        let other = if std::ptr::fn_addr_eq(tools[0], kerpin) { sysand } else { kerpin };
        other(&sandbox, &format!("index add --index-root ../index --kpar-path ../{ARCHIVE}")).ok();
        sandbox.remove("app");
        sandbox.uses(&["acme/my-lib"]);
        other(&sandbox, "lock").ok();
        assert_eq!(sandbox.both_sync().0.len(), 3);
        manifests
    });
    assert!(manifests.iter().all(|other| *other == manifests[0]), "{manifests:#?}");
}

#[test]
fn publish_sends_the_same_upload_request_as_sysand() {
    let mut sandbox = build_library(&[Sandbox::run]);
    sandbox.write(
        "index/sysand-index-config.json",
        json!({"api_root": sandbox.server.url() + "/api/"}).to_string(),
    );
    sandbox.use_token(&sandbox.server.url(), "token");
    sandbox.server.intercept(|request, reply| {
        if request.method == "POST" { Reply::status(201).body("{}") } else { reply }
    });
    let [by_kerpin, by_sysand] = [Sandbox::run, Sandbox::sysand].map(|tool| {
        tool(&sandbox, "publish --index {url}").ok();
        let upload = sandbox
            .server
            .take_requests()
            .into_iter()
            .find(|request| request.method == "POST")
            .unwrap();
        let (kind, boundary) =
            upload.header("content-type").unwrap().split_once("; boundary=").unwrap();
        (
            upload.path.clone(),
            kind.to_owned(),
            upload.header("authorization").map(str::to_owned),
            upload.body.escape_ascii().to_string().replace(boundary, ""),
        )
    });
    assert_eq!(by_kerpin, by_sysand);
}

#[test]
fn both_tools_can_publish_to_and_sync_from_the_index_server() {
    for flags in ["", " --private"] {
        let mut sandbox = build_library(&[Sandbox::sysand]);
        let token = sandbox.token("--publisher acme");
        Layout::TreeWithExtras
            .index(&releases(&["acme/units 1.0.0"]))
            .write(&sandbox.path("served"));
        let served = sandbox.serve(&format!("--tokens ../tokens.toml{flags}"));
        sandbox.use_token(&served.url, &token);
        sandbox.set("SYSAND_DEFAULT_INDEX", &served.url);
        let publish = format!("publish --index {}", served.url);
        sandbox.sysand(&publish).ok().says("new project");
        sandbox.sysand(&publish).fails(1).says("already exists");
        assert!(sandbox.sysand("auth whoami").ok().stdout.contains(&token[..15]));
        for line in ["info version --set 1.1.0", "build", &publish] {
            sandbox.run(line).ok();
        }
        sandbox.remove("app");
        sandbox.uses(&["acme/my-lib"]);
        sandbox.sysand("lock").ok();
        assert_eq!(
            (sandbox.pins(), sandbox.both_sync().0.len()),
            (vec!["my-lib 1.1.0".into(), "units 1.0.0".into()], 3)
        );
    }
}
