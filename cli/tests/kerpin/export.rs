//! Tests `export` in each format.

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::support::*;

fn with_licences() -> Sandbox {
    let mut motor = release("acme/motor 1.0.0; acme/units; urn:x:drive");
    motor.description = Some("=HYPERLINK(\"x\"), a motor;@home\nby Müller".to_owned());
    let published = [
        motor.with_license(Some("MIT OR LicenseRef-Acme")),
        release("acme/units 1.0.0").with_license(Some("All rights reserved")),
        release("urn:x:drive 1.0.0").with_license(None),
    ];
    Sandbox::with(Layout::TreeWithExtras, &published, &["acme/motor"])
}

fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|item| item["name"] == name).unwrap()
}

#[test]
fn the_cyclonedx_export_has_digests_and_the_dependency_graph() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let bom = sandbox.run("export --format cyclonedx").ok().json();
    assert_eq!(
        bom["components"][0]["hashes"],
        json!([{"alg": "SHA-256", "content": sha256(release("acme/units 1.0.0").kpar())}])
    );
    assert_eq!(
        bom["dependencies"][0],
        json!({"ref": bom["metadata"]["component"]["bom-ref"], "dependsOn": ["pkg:sysand/acme/units@1.0.0"]})
    );
}

#[test]
fn cyclonedx_has_licences_suppliers_and_descriptions() {
    let bom = with_licences().run("export").ok().json();
    let component = |name| named(&bom["components"], name);
    assert_eq!(component("motor")["licenses"], json!([{"expression": "MIT OR LicenseRef-Acme"}]));
    assert_eq!(component("motor")["supplier"], json!({"name": "acme"}));
    assert!(component("motor")["description"].as_str().unwrap().ends_with("by Müller"));
    assert_eq!(
        component("units")["licenses"],
        json!([{"license": {"name": "All rights reserved"}}])
    );
    assert_eq!(component("drive").get("licenses"), None);
}

#[test]
fn spdx_defines_every_custom_licence_and_is_reproducible() {
    let sandbox = with_licences();
    let document = sandbox.run("export --format spdx").ok().json();
    let licence = |name| &named(&document["packages"], name)["licenseDeclared"];
    assert_eq!([licence("motor"), licence("drive")], ["MIT OR LicenseRef-Acme", "NOASSERTION"]);
    let custom = &document["hasExtractedLicensingInfos"];
    assert_eq!(custom[0]["licenseId"], "LicenseRef-Acme");
    assert_eq!(custom[1]["licenseId"], *licence("units"));
    assert_eq!(custom[1]["extractedText"], "All rights reserved");
    assert_eq!(document["relationships"].as_array().unwrap().len(), 4);
    assert_eq!(sandbox.run("export --format spdx").ok().json(), document);
}

#[test]
fn csv_has_one_inert_row_for_each_project() {
    let sandbox = with_licences();
    sandbox.run("export --format csv --output ../bom.csv").ok();
    sandbox.run("export --output ../other.csv").ok().says("pass `--format`");
    let table = sandbox.run("export --format csv").ok().stdout;
    assert_eq!(sandbox.stable(&sandbox.read("bom.csv")), table);
    assert_snapshot!(table.strip_prefix('\u{feff}').unwrap(), @r#"
    id,name,version,relation,supplier,license,description,url,sha256,patched
    pkg:sysand/acme/app,app,0.1.0,root,acme,,,,,no
    urn:x:drive,drive,1.0.0,indirect,,,,[URL]/_iri/59c335c3bbfec51cdb454587fff389e41ef7877dc2f4d43b2981a6047fc67a16/1.0.0/project.kpar,1e3d49b65098979d61807efc7ab310eaa68ae02f499114d42a9a2459be33d30a,no
    pkg:sysand/acme/motor,motor,1.0.0,direct,acme,MIT OR LicenseRef-Acme,"'=HYPERLINK(""x""), a motor;'@home by Müller",[URL]/acme/motor/1.0.0/project.kpar,bb02f9adc20e17b44cbd01572c4d321c63801e8bced4d076bcd97c31cd6bff3c,no
    pkg:sysand/acme/units,units,1.0.0,indirect,acme,All rights reserved,,[URL]/acme/units/1.0.0/project.kpar,1b54fe936761b3ec07490f6773413bce9d63e108e60647da152d5e2dc3525c79,no
    "#);
}

#[test]
fn a_licence_comes_from_verified_files_and_an_outage_is_a_warning() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let licences = |ran: Ran| ran.ok().json()["components"][0]["licenses"].take();
    sandbox.run("sync").ok();
    sandbox.remove("cache");
    sandbox.server.take_lines();
    assert_eq!(licences(sandbox.run("export")), json!([{"expression": "MIT"}]));
    assert_eq!(sandbox.server.take_lines(), [""; 0]);

    sandbox.replace("app/.sysand/lib/acme-units_1.0.0/.project.json", "MIT", "Zlib");
    assert_eq!(licences(sandbox.run("export")), json!([{"expression": "MIT"}]));

    sandbox.remove("cache");
    sandbox.set("KERPIN_OFFLINE", "1");
    let ran = sandbox.run("export").says("has no licence or description for acme/units 1.0.0");
    assert_eq!(licences(ran), Value::Null);

    // If the lockfile has no digest for the manifest, the installed manifest is the last resort.
    sandbox.replace("app/sysand-lock.toml", "project_digest", "# project_digest");
    assert_eq!(licences(sandbox.run("export")), json!([{"expression": "Zlib"}]));
}

#[test]
fn a_member_can_be_exported_with_only_its_own_dependencies() {
    let sandbox = Sandbox::workspace(&[
        "acme/app 1.0.0; acme/lib",
        "acme/lib 1.0.0; open/units",
        "acme/other 1.0.0; open/extra",
    ]);
    sandbox.publish(Layout::TreeWithExtras, &releases(&["open/units 1.0.0", "open/extra 1.0.0"]));
    sandbox.run("lock").ok();
    let rows = |ran: Ran| {
        let row =
            |line: &str| line.split(',').skip(1).step_by(2).take(2).collect::<Vec<_>>().join(" ");
        ran.ok().stdout.lines().skip(1).map(row).collect::<Vec<_>>()
    };
    let ran = sandbox.run("-C acme/app export --format csv --member");
    assert_eq!(rows(ran), ["app root", "lib direct", "units indirect"]);
    assert_eq!(
        rows(sandbox.run("-C acme/app export --format csv").says("pass `--member`")).len(),
        5
    );
    let bom = sandbox.run("-C acme/lib export --member").ok().json();
    assert_eq!(bom["metadata"]["component"]["name"], "lib");
    assert_eq!(bom["dependencies"].as_array().unwrap().len(), 2);
    sandbox.run("export --member").fails(1).says("run the command inside a member");
}
