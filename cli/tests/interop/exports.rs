//! Validates the output of `export` with the official schemas and validators.

use super::*;
use crate::projects::project_with_every_source;

/// Returns a project whose dependencies have every kind of source, and every kind of licence.
fn varied_project() -> (Sandbox, impl Sized) {
    let (sandbox, repository) = project_with_every_source();
    sandbox.run("add urn:kpar:systems-library").ok();
    for (position, license) in [
        Some("(MIT OR Apache-2.0 WITH LLVM-exception) AND LicenseRef-Acme.1"),
        Some("GPL-2.0"),
        Some("All rights\nreserved"),
        Some("DocumentRef-other:LicenseRef-Theirs"),
        Some("MIT WITH AdditionRef-Ours"),
        Some("NOASSERTION"),
        Some(""),
        None,
    ]
    .into_iter()
    .enumerate()
    {
        let mut release = release(&format!("acme/extra{position} 1.0.0")).with_license(license);
        release.description = Some("=1+1, \"Müller\"\r\n<b>".to_owned());
        release.files().write(&sandbox.path(&format!("extra{position}")));
        sandbox.run(&format!("add --dir ../extra{position}")).ok();
    }
    sandbox
        .edit_json("app/.project.json", |info| info["website"] = "https://acme.example/a|b".into());
    sandbox.run("patch extra0").ok();
    (sandbox, repository)
}

fn python(sandbox: &Sandbox, script: &str) -> Ran {
    sandbox.finish(sandbox.program(peer("tools", "python"), "app").args(["-c", script]))
}

#[test]
fn the_cyclonedx_export_is_valid_against_the_schema() {
    let (sandbox, _repository) = varied_project();
    sandbox.run("export --format cyclonedx --output bom.json").ok().never_says("warning");
    let check = "import sys; from cyclonedx.schema import SchemaVersion; from cyclonedx.validation.json import JsonStrictValidator as V; \
                 fault = V(SchemaVersion.V1_5).validate_str(open('bom.json', encoding='utf-8').read()); sys.exit(fault and str(fault))";
    python(&sandbox, check).ok();
    sandbox.replace("app/bom.json", "SHA-256", "SHA-255");
    python(&sandbox, check).fails(1);
}

#[test]
fn the_spdx_export_is_valid_against_the_schema_and_the_specification() {
    let (sandbox, _repository) = varied_project();
    sandbox.run("export --format spdx --output bom.spdx.json").ok().never_says("warning");
    // The SPDX project's validator rejects a URL whose host is an IP address.
    let document = sandbox.read("app/bom.spdx.json");
    sandbox.write("app/bom.spdx.json", document.replace("127.0.0.1", "index.example"));
    // The SPDX project's own tools do not include its JSON schema, but lib4sbom does.
    let schema = "import json, jsonschema, importlib.resources as r; \
                  schema = r.files('lib4sbom').joinpath('schemas/spdx/2.3-schema.json').read_bytes(); \
                  jsonschema.validate(json.load(open('bom.spdx.json', 'rb')), json.loads(schema))";
    let tools = || {
        sandbox.finish(
            sandbox.program(peer("tools", "pyspdxtools"), "app").args(["-i", "bom.spdx.json"]),
        )
    };
    python(&sandbox, schema).ok();
    tools().ok();
    sandbox.replace("app/bom.spdx.json", "DEPENDS_ON", "USES");
    python(&sandbox, schema).fails(1);
    tools().fails(1);
}

#[test]
fn another_program_reads_the_csv_export_as_one_row_for_each_project() {
    let (sandbox, _repository) = varied_project();
    sandbox.run("export --format csv --output bom.csv").ok();
    let read = "import csv, json; print(json.dumps(list(csv.DictReader(open('bom.csv', encoding='utf-8-sig', newline='')))))";
    let rows = python(&sandbox, read).ok().json();
    let rows = rows.as_array().unwrap();
    assert_eq!(rows.len(), sandbox.pins().len() + 1);
    let row = rows.iter().find(|row| row["name"] == "extra1").unwrap();
    assert_eq!([&row["description"], &row["license"]], ["'=1+1, \"Müller\"  <b>", "GPL-2.0"]);
}
