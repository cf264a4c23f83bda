//! Tests the read-only commands, such as `tree`, `why`, `outdated`, `info` and `search`.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

fn synced() -> Sandbox {
    let published = [
        "acme/brakes 1.0.0; acme/units ^1",
        "acme/motor 1.0.0; acme/units ^1; urn:x:drive",
        "urn:x:drive 1.0.0; acme/motor",
        "acme/units 1.0.0",
    ];
    let sandbox = Sandbox::new(&published, &["acme/brakes ^1", "acme/motor"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn tree_marks_cycles_and_repeated_projects() {
    let sandbox = synced();
    assert_snapshot!(sandbox.run("tree").stdout, @"
    app 0.1.0
    ├── acme/brakes 1.0.0
    │   └── acme/units 1.0.0
    └── acme/motor 1.0.0
        ├── acme/units 1.0.0 (*)
        └── urn:x:drive 1.0.0
            └── acme/motor 1.0.0 (cycle)
    ");
    assert_snapshot!(sandbox.run("tree --invert").stdout, @"
    acme/units 1.0.0
    ├── acme/brakes 1.0.0
    │   └── app 0.1.0
    └── acme/motor 1.0.0
        ├── app 0.1.0 (*)
        └── urn:x:drive 1.0.0
            └── acme/motor 1.0.0 (cycle)
    ");
    assert_snapshot!(sandbox.run("tree --depth 1").stdout, @"
    app 0.1.0
    ├── acme/brakes 1.0.0
    └── acme/motor 1.0.0
    ");
    assert_snapshot!(sandbox.run("tree motor --format dot").stdout, @r#"
    digraph usages {
      node [shape=box];
      n2 [label="urn:x:drive 1.0.0"];
      n3 [label="acme/motor 1.0.0"];
      n4 [label="acme/units 1.0.0"];
      n2 -> n3;
      n3 -> n4;
      n3 -> n2;
    }
    "#);
    assert_snapshot!(sandbox.run("tree motor --format mermaid").stdout, @r#"
    graph TD
      n2["urn:x:drive 1.0.0"]
      n3["acme/motor 1.0.0"]
      n4["acme/units 1.0.0"]
      n2 --> n3
      n3 --> n4
      n3 --> n2
    "#);
    let tree = sandbox.run("tree --format json").json();
    assert_eq!(
        (&tree["roots"], &tree["edges"][0]),
        (&json!(["app"]), &json!({"from": "app", "to": "pkg:sysand/acme/brakes"}))
    );

    sandbox.remove("app/sysand-lock.toml");
    sandbox.run("tree").ok().says("missing or out of date");
    assert!(!sandbox.exists("app/sysand-lock.toml"));
}

#[test]
fn why_shows_a_path_through_each_dependent() {
    let sandbox = synced();
    assert_snapshot!(sandbox.run("why acme/units").stdout, @"
    app 0.1.0 -> acme/brakes 1.0.0 -> acme/units 1.0.0
    app 0.1.0 -> acme/motor 1.0.0 -> acme/units 1.0.0
    ");
    assert_eq!(
        sandbox.run("why acme/motor --format json").json()["paths"],
        json!([[{"id": "app", "version": "0.1.0"}, {"id": "pkg:sysand/acme/motor", "version": "1.0.0"}]])
    );
    assert_eq!(
        sandbox.run("why acme/unit --format json").fails(1).json()["error"]["hints"],
        json!(["did you mean `acme/units`?"])
    );
}

#[test]
fn outdated_shows_compatible_versions_and_the_constraints_that_block_newer_ones() {
    let sandbox = synced();
    sandbox.run("outdated").ok().says("every locked project is at its newest");
    sandbox.write_archives(&releases(&[
        "acme/units 1.1.0",
        "acme/units 2.0.0",
        "acme/units 3.0.0-rc.1",
        "acme/brakes 2.0.0",
        "acme/motor 1.1.0; acme/units ^2",
    ]));
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.index("yank urn:x:drive --version 1.0.0 --reason unsound").ok();
    assert_snapshot!(sandbox.run("outdated").stdout, @"
    Project      Locked  Allowed  Newest  Notes
    acme/brakes  1.0.0   1.0.0    2.0.0   `app` depends on acme/brakes ^1
    acme/motor   1.0.0   1.0.0    1.1.0   1.1.0 depends on acme/units ^2, but acme/brakes 1.0.0 depends on acme/units ^1
    acme/units   1.0.0   1.1.0    2.0.0   acme/brakes 1.0.0 depends on acme/units ^1; acme/motor 1.0.0 depends on acme/units ^1
    urn:x:drive  1.0.0   1.0.0    -       1.0.0 is yanked (unsound)
    ");
    assert_snapshot!(sandbox.run("outdated --format json").json()["projects"][0], @r#"{"iri":"pkg:sysand/acme/brakes","locked":"1.0.0","status":"available","reason":null,"fits":"1.0.0","newest":"2.0.0","held_by":["`app` depends on acme/brakes ^1"],"deprecation_date":null,"deprecation_reason":null}"#);
    sandbox.run("lock --check").ok();
}

#[test]
fn info_and_search_query_the_indexes() {
    let described = Release {
        description: Some("Torque and speed".into()),
        ..release("acme/units 1.0.0; urn:kpar:systems-library")
    };
    let published = [
        described,
        release("acme/units 2.0.0").with_status("yanked", "unsound"),
        release("acme/torque-meter 0.1.0"),
    ];
    let sandbox = Sandbox::with(Layout::Tree, &published, &["acme/units ^1"]);
    assert_snapshot!(sandbox.run("info").stdout, @"
    Name: app
    Publisher: acme
    Version: 0.1.0
    Usages:
        IRI `pkg:sysand/acme/units` (^1)
    ");
    assert_snapshot!(sandbox.run("-C ../home info acme/units").stdout, @"
    Name: units
    Publisher: acme
    Description: Torque and speed
    Version: 1.0.0
    License: MIT
    Usages:
        and 1 of the standard libraries (use `--include-std` to list them)
    Versions:
        2.0.0 yanked (unsound)
        1.0.0
    ");
    assert_eq!(
        sandbox.run("info --iri pkg:sysand/acme/units index --index {url}").stdout,
        "`acme_units` in `model.sysml`\n"
    );
    assert_eq!(
        sandbox.run("info acme/units --format json").json()["versions"][0],
        json!({
            "version": "2.0.0", "status": "yanked", "reason": "unsound", "published": null,
            "deprecation_date": null, "deprecation_reason": null, "tags": [], "signers": [],
        })
    );
    assert_eq!(
        sandbox.run("info --path ../index/acme/units/1.0.0/project.kpar version").stdout,
        "1.0.0\n"
    );
    sandbox.run("info acme/unit").fails(3).says("did you mean");
    assert_snapshot!(sandbox.run("search TORQUE").stdout, @"
    acme/torque-meter  0.1.0
    acme/units         1.0.0  Torque and speed
    ");
    assert_snapshot!(sandbox.run("search acme speed --format json").stdout, @r#"
    {
      "projects": [
        {
          "iri": "pkg:sysand/acme/units",
          "version": "1.0.0",
          "status": "available",
          "description": "Torque and speed",
          "index": "[URL]/",
          "matched": [
            {
              "field": "export",
              "text": "acme_units"
            },
            {
              "field": "description",
              "text": null
            }
          ]
        }
      ]
    }
    "#);
    assert_eq!(sandbox.run("search nothing").ok().stdout, "");
}

#[test]
fn sources_lists_the_model_files() {
    let sandbox = synced();
    assert_snapshot!(sandbox.run("env list").stdout, @"
    `pkg:sysand/acme/brakes` 1.0.0
    `urn:x:drive` 1.0.0
    `pkg:sysand/acme/motor` 1.0.0
    `pkg:sysand/acme/units` 1.0.0
    ");
    assert_snapshot!(sandbox.run("sources").stdout, @"
    [ROOT]/app/.sysand/lib/acme-brakes_1.0.0/model.sysml
    [ROOT]/app/.sysand/lib/acme-motor_1.0.0/model.sysml
    [ROOT]/app/.sysand/lib/acme-units_1.0.0/model.sysml
    [ROOT]/app/.sysand/lib/drive_1.0.0/model.sysml
    ");
    assert_eq!(
        sandbox.run("env sources acme/brakes --only-deps").stdout,
        "[ROOT]/app/.sysand/lib/acme-units_1.0.0/model.sysml\n"
    );
    sandbox.remove("app/.sysand");
    sandbox.run("sources").fails(1).says("run `kerpin sync` first");
    sandbox.run("sources --no-deps").ok();
}

#[test]
fn completions_are_printed_for_each_shell() {
    let sandbox = Sandbox::empty();
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert!(sandbox.run(&format!("completions {shell}")).ok().stdout.contains("strict-index"));
    }
}
