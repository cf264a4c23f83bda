//! Tests `add` and `remove`.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const MANIFEST: &str = "app/.project.json";

#[test]
fn add_and_remove_preserve_the_keys_order_and_formatting_of_the_manifest() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0", "acme/old 1.0.0"], &[]);
    let original = "\u{feff}{\r\n\t\"version\": \"0.1.0\",\r\n\t\"x-team\": {\"size\": 1.50, \"é\": \"\\u00e9\"},\r\n\t\"usage\": [\r\n\t\t{ \"x-why\": \"history\", \"resource\": \"pkg:sysand/acme/old\" }\r\n\t],\r\n\t\"name\": \"app\"\r\n}";
    sandbox.write(MANIFEST, original);
    assert_snapshot!(sandbox.run("add acme/units ^1"), @"
    exit 0
    --- stderr
    Locked 2 projects
    Fetching 2 projects (1.33 KiB)
    Synced `.sysand`: 2 added, 0 changed, 0 removed
     + acme/old 1.0.0
     + acme/units 1.0.0
    Added the dependency acme/units ^1
    ");
    let added = " },\r\n\t\t{\r\n\t\t\t\"resource\": \"pkg:sysand/acme/units\",\r\n\t\t\t\"versionConstraint\": \"^1\"\r\n\t\t}\r\n";
    assert_eq!(sandbox.read(MANIFEST), original.replace(" }\r\n", added));
    sandbox.run("add acme/units ^2").ok().says("1.0.0 -> 2.0.0");
    sandbox.run("add acme/units").ok();
    assert_eq!(sandbox.read(MANIFEST), original.replace(" }\r\n", &added.replace("^1", "^2")));
    assert_snapshot!(sandbox.run("remove acme/units"), @"
    exit 0
    --- stderr
    Locked 1 project
    Synced `.sysand`: 0 added, 0 changed, 1 removed
     - acme/units 2.0.0
    Removed the dependency acme/units
    ");
    assert_eq!(sandbox.read(MANIFEST), original);
}

#[test]
fn a_failed_add_or_remove_changes_no_files() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    release("urn:x:lib 1.0.0; acme/units ^7").files().write(&sandbox.path("lib"));
    sandbox.run("sync").ok();
    let before = sandbox.tree("app");
    sandbox.run("add urn:x:lib --as-local-src ../lib").fails(3);
    sandbox.run("add acme/unit").fails(3).says("did you mean `acme/units`");
    sandbox.run("add pkg:sysand/Acme/Units").fails(1).says("write `pkg:sysand/acme/units`");
    sandbox.run_with("add acme/units", &[">=1 <2"]).fails(1).says("write `>=1, <2`");
    sandbox.run("remove acme/unist").fails(1).says("did you mean `acme/units`");
    assert_eq!(sandbox.tree("app"), before);
}

#[test]
fn adding_and_removing_overrides_preserves_comments_in_sysand_toml() {
    let sandbox = Sandbox::new(&["acme/top 1.0.0; urn:x:two"], &[]);
    release("urn:x:one 1.0.0").files().write(&sandbox.path("one"));
    sandbox.write("index/two.kpar", release("urn:x:two 1.0.0").kpar());
    sandbox.write("app/sub/note", "");
    let original = "# Our indexes\n[[index]]\n  url = \"../index\" # the share\n  x-owner = 'it'\n\n# The end\n";
    sandbox.write("app/sysand.toml", original);
    sandbox.run("-C sub add urn:x:one --from-path ../../one").ok();
    sandbox.run("add urn:x:two --from-url {url}/two.kpar --no-sync").ok();
    assert_snapshot!(sandbox.stable(&sandbox.read("app/sysand.toml")), @r#"
    # Our indexes
    [[index]]
      url = "../index" # the share
      x-owner = 'it'

    # The end

    [[project]]
    identifiers = ["urn:x:one"]
    sources = [{ src_path = "../one" }]

    [[project]]
    identifiers = ["urn:x:two"]
    sources = [{ remote_kpar = "[URL]/two.kpar" }]
    "#);
    assert_eq!(sandbox.installed(), ["one_1.0.0"]);

    sandbox.run("add acme/top").ok();
    sandbox.run("remove urn:x:one").ok();
    sandbox.run("remove urn:x:two").ok();
    assert_snapshot!(sandbox.stable(&sandbox.read("app/sysand.toml")), @r#"
    # Our indexes
    [[index]]
      url = "../index" # the share
      x-owner = 'it'

    # The end


    [[project]]
    identifiers = ["urn:x:two"]
    sources = [{ remote_kpar = "[URL]/two.kpar" }]
    "#);
    sandbox.run("sync --locked").ok();
}

#[test]
fn path_dependencies_can_be_added_and_removed() {
    let sandbox = Sandbox::new(&[], &[]);
    release("acme/one 1.0.0").files().write(&sandbox.path("one"));
    sandbox.write("two.kpar", release("acme/two 1.0.0").kpar());
    sandbox.write("three.kpar", release("acme/three 1.0.0").kpar());
    sandbox.run("add --dir ../one --no-lock").ok();
    assert!(!sandbox.exists("app/sysand-lock.toml"));
    sandbox.run("experimental add --kpar-path ../two.kpar").ok();
    sandbox.run("add --path ../three.kpar").ok();
    let usages = sandbox.json(MANIFEST)["usage"].as_array().unwrap().clone();
    assert_eq!(
        usages[..2],
        [
            json!({"dir": "../one", "publisher": "acme", "name": "one"}),
            json!({"kpar_path": "../two.kpar", "publisher": "acme", "name": "two"})
        ]
    );
    assert_eq!(sandbox.installed().len(), 3);
    for line in ["remove acme/one", "experimental remove acme two", "remove --path ../three.kpar"] {
        sandbox.run(line).ok();
    }
    assert_eq!((sandbox.installed(), sandbox.pins()), (vec![], vec![]));
}
