//! Tests how Kerpin handles shorthand and typing mistakes in arguments and files.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const PUBLISHED: [&str; 6] = [
    "acme/units 1.2.0",
    "acme/units 2.0.0",
    "acme/motor 1.0.0; urn:kpar:systems-library",
    "acme/twin 1.0.0",
    "other/twin 1.0.0",
    "urn:x:old 1.0.0",
];

#[test]
fn add_accepts_any_unambiguous_name_and_constraint() {
    let isq = "https://www.omg.org/spec/SysML/20250201/Quantities-and-Units-Domain-Library.kpar";
    let sandbox = Sandbox::new(&PUBLISHED, &[]);
    for (line, usages) in [
        ("acme/units@1.2 acme/motor", &["acme/units 1.2", "acme/motor"][..]),
        ("acme/units ^1 urn:x:old 1 motor@1", &["acme/units ^1", "urn:x:old 1", "acme/motor 1"]),
        ("Acme/Units v1.2", &["acme/units 1.2"]),
        ("pkg:sysand/acme/units@v1.2", &["acme/units 1.2"]),
        ("acme/units==1.2.0", &["acme/units =1.2.0"]),
        ("units ==1.2.0", &["acme/units =1.2.0"]),
        ("acme/units >=1, <2", &["acme/units >=1, <2"]),
        ("acme_motor old", &["acme/motor", "urn:x:old"]),
        ("ISQ", &[isq]),
    ] {
        sandbox.uses(&[]);
        sandbox.remove("app/sysand-lock.toml");
        sandbox.run(&format!("add {line}")).ok();
        let expected: Vec<_> = usages.iter().copied().map(usage).collect();
        assert_eq!(sandbox.json("app/.project.json")["usage"], json!(expected), "{line}");
    }
    sandbox.run("remove ISQ").ok();
}

#[test]
fn an_ambiguous_or_mistyped_argument_gets_a_hint_with_the_correct_command() {
    let sandbox = Sandbox::new(&PUBLISHED, &[]);
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    let before = sandbox.tree("app");
    for (line, code, command) in [
        ("add twin@1", 1, "`kerpin add other/twin 1`"),
        ("add unist 1.2", 1, "`kerpin add acme/units 1.2`"),
        ("add acme/motor acme/unist@1.2", 3, "`kerpin add acme/units 1.2`"),
        ("add pkg:sysand/Acme/Units@1.2", 1, "`kerpin add acme/units 1.2`"),
        ("add acme/my_units ^1", 1, "`kerpin add acme/my-units '^1'`"),
        ("add urn:x:old@1", 3, "`kerpin add urn:x:old 1`"),
        ("add acme/units >=1 <2", 1, "write `>=1, <2`"),
        ("add ../lib", 1, "`kerpin add --dir ../lib`"),
        ("info twin", 1, "`kerpin info acme/twin`"),
    ] {
        sandbox.run(line).fails(code).says(command);
    }
    assert_eq!(sandbox.tree("app"), before);
}

#[test]
fn other_commands_accept_the_same_name_forms_as_add() {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/motor"]);
    for line in [
        "sync",
        "why Acme/Motor",
        "tree acme_motor",
        "update Parts",
        "env install units@v1.2",
        "env sources units",
        "env uninstall Acme/Units@1.2.0",
        "clone units==1.2.0 -t ../copy",
        "remove Acme/Motor",
    ] {
        sandbox.run(line).ok();
    }
    assert_eq!(sandbox.run("info units@1 version").ok().stdout, "1.2.0\n");
}

#[test]
fn sources_accepts_the_deps_flag_of_sysand() {
    let systems = "https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar 2.0.0";
    let sandbox = Sandbox::new(&[PUBLISHED[2], systems], &["acme/motor"]);
    sandbox.write("app/App.sysml", "package App;");
    sandbox.run("include App.sysml").ok();
    sandbox.run("sync --include-std").ok();
    for (deps, expected) in
        [("none", [1, 0, 0]), ("deps", [1, 1, 0]), ("deps-std", [1, 1, 1]), ("std", [1, 0, 1])]
    {
        let listed = sandbox.run(&format!("sources --deps {deps}")).ok().stdout;
        assert_eq!(
            ["App.sysml", "motor", "library"].map(|part| listed.matches(part).count()),
            expected
        );
    }
}

#[test]
fn an_empty_environment_variable_is_treated_as_unset() {
    let mut sandbox = Sandbox::new(&PUBLISHED, &["acme/units"]);
    for name in [
        "KERPIN_TIMEOUT",
        "KERPIN_MAX_CONNECTIONS",
        "KERPIN_INDEX_STRATEGY",
        "KERPIN_OFFLINE",
        "KERPIN_NO_CACHE",
        "KERPIN_TOKENS",
        "SYSAND_INDEX",
        "SYSAND_NO_INDEX",
        "SYSAND_CONFIG_FILE",
        "SYSAND_NO_CONFIG",
        "HTTP_PROXY",
        "SSL_CERT_FILE",
    ] {
        sandbox.set(name, "");
    }
    sandbox.run("sync").ok();
    sandbox.run("index token list").fails(1).says("no tokens file was given");
}

#[test]
fn an_unknown_key_that_resembles_a_known_key_causes_a_warning() {
    let sandbox = Sandbox::new(&PUBLISHED, &[]);
    sandbox.uses_json(vec![
        json!({"resource": "pkg:sysand/acme/units", "version_constraint": "=1.2.0", "x-why": 1}),
    ]);
    sandbox.edit_json("app/.project.json", |info| info["licence"] = json!("MIT"));
    sandbox.edit_json("app/.meta.json", |meta| meta["checksums"] = json!({}));
    sandbox.write(".workspace.json", r#"{"projects": [{"path": "app", "iri": []}]}"#);
    sandbox.write(
        "sysand.toml",
        "[[indexes]]\nurl = 'x'\n[[index]]\nurl = 'index'\nname = 'ours'\npublisher = ['acme']\n",
    );
    sandbox.write("index/sysand-index-config.json", r#"{"api-root": "x"}"#);
    assert_snapshot!(sandbox.run("lock"), @"
    exit 0
    --- stderr
    warning: `[ROOT]/.workspace.json`, line 1: the unknown key `iri` is ignored; did you mean `iris`?
    warning: `[ROOT]/app/.project.json`, line 8: the unknown key `version_constraint` is ignored; did you mean `versionConstraint`?
    warning: `[ROOT]/app/.project.json`, line 12: the unknown key `licence` is ignored; did you mean `license`?
    warning: `[ROOT]/app/.meta.json`, line 4: the unknown key `checksums` is ignored; did you mean `checksum`?
    warning: `[ROOT]/sysand.toml`, line 6: the unknown key `publisher` is ignored; did you mean `publishers`?
    warning: `[ROOT]/sysand.toml`, line 1: the unknown key `indexes` is ignored; did you mean `index`?
    warning: `[ROOT]/index/sysand-index-config.json`, line 1: the unknown key `api-root` is ignored; did you mean `api_root`?
    Locked 1 project
     + acme/units 2.0.0
    ");
    for line in ["sync", "info", "build"] {
        sandbox.run(line).ok().says("`versionConstraint`");
    }
    sandbox.index("add --kpar-path ../output").ok().says("`versionConstraint`").says("`api_root`");
    sandbox.token("--publisher acme --expires 1d");
    sandbox.replace("tokens.toml", "expires_at", "expire_at");
    sandbox.run("index token list --tokens ../tokens.toml").ok().says("`expires_at`");
}
