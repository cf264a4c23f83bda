//! Tests the formats of sysand's development versions, which no released sysand writes.

use insta::assert_snapshot;
use serde_json::{Value, json};

use super::{IndexKind, LOCK};
use crate::support::*;

const ENV: &str = "app/.sysand/env.toml";

fn typed_usage(name: &str, constraint: &str) -> Value {
    json!({"publisher": "Acme", "name": name, "versionConstraint": constraint})
}

fn published() -> Vec<Release> {
    let mut published = releases(&["acme/low 1.0.0", "acme/low 2.0.0", "acme/top 1.0.0"]);
    published.push(Release { usages: vec![typed_usage("Low", "^1")], ..release("acme/top 1.1.0") });
    published
}

#[test]
fn every_command_resolves_a_typed_dependency_in_a_manifest_or_an_index() {
    for kind in IndexKind::all() {
        let sandbox = kind.sandbox(&published(), &[]);
        sandbox.uses_json(vec![typed_usage("Top", "^1")]);
        sandbox.run_each(
            &["lock", "sync", "update", "add acme/low@1", "env install acme/top"],
            |_, ran| {
                ran.ok().never_says("warning");
                assert_eq!(
                    [sandbox.chosen("top").unwrap(), sandbox.chosen("low").unwrap()],
                    ["1.1.0", "1.0.0"]
                );
            },
        );
        sandbox.run("clone acme/top --target ../cloned").ok();
        assert_eq!(sandbox.pins_in("cloned"), ["low 1.0.0"]);
        sandbox.run("sync").ok();
        sandbox.run_each(&["verify", "lock --check", "check"], |_, ran| drop(ran.ok()));
        assert_eq!(sandbox.run("sources").ok().stdout.lines().count(), 2);
    }
}

#[test]
fn an_edited_dependency_keeps_its_form_and_a_new_dependency_uses_the_released_form() {
    let sandbox = Sandbox::with(Layout::Tree, &published(), &[]);
    sandbox.write("a.kpar", release("acme/packed 1.0.0").kpar());
    sandbox.write("b.kpar", release("acme/packed 2.0.0").kpar());
    sandbox.write("index/web.kpar", release("acme/web 1.0.0").kpar());
    let by_path = |path| json!({"kparPath": path, "publisher": "acme", "name": "packed"});
    let by_url = json!({"kparUrl": format!("{}/web.kpar", sandbox.server.url()), "publisher": "acme", "name": "web"});
    sandbox.uses_json(vec![typed_usage("Top", "^1"), by_path("../a.kpar"), by_url.clone()]);
    for line in [
        "add acme/top",
        "add top@=1.1.0",
        "add --dir ../b.kpar",
        "add {url}/web.kpar",
        "add acme/low@1",
    ] {
        sandbox.run(line).ok().never_says("warning");
    }
    assert_eq!(
        sandbox.json("app/.project.json")["usage"],
        json!([typed_usage("Top", "=1.1.0"), by_path("../b.kpar"), by_url, usage("acme/low 1")])
    );
    assert_eq!(sandbox.pins(), ["low 1.0.0", "packed 2.0.0", "top 1.1.0", "web 1.0.0"]);
    assert_snapshot!(sandbox.run("info usage").ok().stdout, @"
    `Acme/Top` (=1.1.0)
    `acme/packed` in `../b.kpar`
    `web` in `[URL]/web.kpar`
    IRI `pkg:sysand/acme/low` (^1)
    ");
    sandbox.run("remove web --dry-run").ok();
    sandbox.run("remove top acme/packed acme/web").ok();
    assert_eq!(sandbox.pins(), ["low 1.0.0"]);

    sandbox.uses_json(vec![json!({"publisher": "acme", "name": "top", "gitUrl": "x"})]);
    sandbox.run("lock").fails(1).says("the unknown key `gitUrl`");
}

#[test]
fn index_add_accepts_a_typed_dependency_with_a_warning() {
    let sandbox = Sandbox::new(&[], &["acme/top"]);
    sandbox.remove("index");
    sandbox.write_archives(&published());
    sandbox.index("init --catalog").ok();
    sandbox
        .index("add --kpar-path ../kpars")
        .ok()
        .says("sysand 0.2.1 cannot read this form of dependency");
    assert_eq!(
        sandbox.json("index/acme/top/versions.json")["versions"][0]["usage"],
        json!([typed_usage("Low", "^1")])
    );
    sandbox.index("check").ok();
    sandbox.run("sync").ok();
    assert_eq!(sandbox.pins(), ["low 1.0.0", "top 1.1.0"]);
}

/// Edits the lockfile and `env.toml` to have newer format versions and unknown keys, as a future
/// sysand might write them.
fn upgrade_files(sandbox: &Sandbox) {
    sandbox.replace(LOCK, "lock_version = \"0.5\"", "lock_version = \"0.6\"\nlater = 1");
    sandbox.replace(LOCK, "name = \"app\"", "name = \"app\"\nmetamodel = \"urn:x:app\"");
    sandbox.replace(
        LOCK,
        "name = \"low\"",
        "name = \"low\"\nmetamodel = \"urn:x:old\"\nnote = { a = 1 }",
    );
    sandbox.write(LOCK, sandbox.read(LOCK) + "\n[tool.other]\nkey = true\n");
    sandbox.replace(ENV, "\nversion = \"0.1\"", "\nversion = \"0.2\"\nlater = 1");
    sandbox.replace(ENV, "name = \"low\"", "name = \"low\"\nnote = { a = 1 }");
}

#[test]
fn a_rewritten_file_keeps_its_version_and_unknown_keys() {
    for kind in IndexKind::all() {
        let sandbox = kind.sandbox(&published(), &["acme/low"]);
        sandbox.run("sync --resolution lowest").ok();
        upgrade_files(&sandbox);
        let before = [sandbox.read(LOCK), sandbox.read(ENV)];
        sandbox.run_each(&["sync --locked", "verify", "sources", "env list"], |_, ran| {
            ran.ok().never_says("warning");
            assert_eq!([sandbox.read(LOCK), sandbox.read(ENV)], before);
        });
        let commands = ["add acme/top", "add acme/low@2", "update", "env install acme/top"];
        sandbox.run_each(&commands, |_, ran| {
            ran.ok();
            let (lock, env) = (sandbox.toml(LOCK), sandbox.toml(ENV));
            assert_eq!([&lock["lock_version"], &env["version"]], ["0.6", "0.2"]);
            assert_eq!([&lock["later"], &env["later"]], [1, 1]);
            assert_eq!(lock["tool"], json!({"other": {"key": true}}));
            assert_eq!(lock["project"][0]["metamodel"], "urn:x:app");
            for low in [&lock["project"][1], &env["project"][0]] {
                assert_eq!(low["note"], json!({"a": 1}));
            }
            // The manifest of 2.0.0 names no metamodel.
            let low = &lock["project"][1];
            assert_eq!(low.get("metamodel").is_some(), low["version"] == "1.0.0");
        });
    }
}

#[test]
fn a_lockfile_that_is_rewritten_in_full_keeps_its_version_and_unknown_keys() {
    let sandbox = Sandbox::with(Layout::Tree, &published(), &[]);
    let root =
        "{ name = 'app', version = '0.1.0', note = 2, sources = [{ editable = '.', flag = 3 }] }";
    sandbox.write(LOCK, format!("lock_version = '0.6'\nlater = 1\nproject = [{root}]\n"));
    sandbox.run("add acme/low").ok();
    let lock = sandbox.toml(LOCK);
    let app = &lock["project"][0];
    assert_eq!(lock["lock_version"], "0.6");
    assert_eq!([&lock["later"], &app["note"], &app["sources"][0]["flag"]], [1, 2, 3]);
}

#[test]
fn a_normalized_local_identifier_is_matched_by_publisher_and_name() {
    let sandbox = Sandbox::with(Layout::Tree, &published(), &[]);
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.edit_json("lib/.project.json", |info| info["name"] = json!("My_Lib"));
    sandbox.uses_json(vec![
        json!({"dir": "../lib", "publisher": "acme", "name": "My_Lib"}),
        usage("acme/low"),
    ]);
    sandbox.run("sync --resolution lowest").ok();
    upgrade_files(&sandbox);
    for file in [LOCK, ENV] {
        sandbox.replace(file, "urn:sysand:acme/My_Lib", "urn:sysand:acme/my-lib");
    }
    sandbox.run("sync --locked").ok().says("nothing to do");
    assert_eq!(sandbox.run("sources").ok().never_says("warning").stdout.lines().count(), 2);
    sandbox.run("add acme/top").ok().never_says("urn:sysand");
    for file in [LOCK, ENV] {
        let text = sandbox.read(file);
        assert_eq!(
            (text.matches("acme/my-lib").count(), text.matches("acme/My_Lib").count()),
            (2, 0)
        );
    }
    sandbox.run("sync --locked").ok().says("nothing to do");
}

#[test]
fn a_project_with_only_model_toml_is_reported_as_an_unsupported_format() {
    let sandbox = Sandbox::new(&[], &[]);
    let mut project = Site::default();
    project.put("model.toml", "manifest-version = 1\n");
    for directory in ["index/lib", "app/inner", "ws/member"] {
        project.write(&sandbox.path(directory));
    }
    sandbox.write("lib.kpar", project.zipped());
    sandbox.write("ws/.workspace.json", r#"{"projects": [{"path": "member"}]}"#);
    for line in [
        "-C ../index/lib lock",
        "-C inner sync",
        "-C inner build",
        "-C ../ws check",
        "info ../index/lib",
        "info ../lib.kpar",
        "clone ../index/lib --target ../copy",
        "add --dir ../index/lib",
        "add acme/lib --as-editable ../index/lib",
        "add acme/lib --as-local-src ../index/lib",
        "add acme/lib --as-local-kpar ../lib.kpar",
        "add acme/lib --as-remote-src {url}/lib/",
        "index add --kpar-path ../lib.kpar --index-root ../index",
    ] {
        let ran =
            sandbox.run(line).says("`model.toml` manifest, a format that Kerpin cannot read yet");
        assert_ne!(ran.code, 0, "{line}");
    }
    sandbox.write("app/inner/model.toml", "unrelated = true\n");
    sandbox.run("-C inner lock").ok();
}

#[test]
fn an_archive_in_the_syside_metamodel_is_reported_as_an_unsupported_format() {
    const MESSAGE: &str = "is in Syside's metamodel, a format that Kerpin cannot read yet";
    let mut files = release("acme/lib 1.0.0").files();
    let meta = json!({"root": "model.sysml", "exports": ["Lib"], "metamodel": "https://www.sysand.com/spec/1"});
    files.put(".meta.json", meta.to_string());
    for kind in IndexKind::all() {
        let sandbox = kind.sandbox(&releases(&["acme/lib 1.0.0"]), &[]);
        let legacy = format!("index/{}/1.0.0.kpar", sha256("pkg:sysand/acme/lib"));
        match kind.layout {
            Layout::LegacyArchives => sandbox.write(&legacy, files.zipped()),
            Layout::LegacyDirectories => files.write(&sandbox.path(&legacy)),
            _ => {
                sandbox.write("index/acme/lib/1.0.0/.meta.json", meta.to_string());
                sandbox.replace_archive("acme/lib", "1.0.0", &files.zipped());
                if kind.has_catalog {
                    sandbox.index("settings --catalog off").ok();
                    sandbox.index("settings --catalog on").ok();
                }
            }
        }
        sandbox.run_each(
            &["add acme/lib", "clone acme/lib --target ../copy", "env install acme/lib"],
            |_, ran| {
                ran.fails(1).says(MESSAGE);
            },
        );
    }
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.write("lib.kpar", files.zipped());
    assert_ne!(sandbox.index("add --kpar-path ../lib.kpar").says(MESSAGE).code, 0);
}
