//! Tests the commands that write, check and repair an index.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const UNITS: &str = "index/acme/units/versions.json";

/// Removes the publication dates from a file, because the fixtures have no dates.
fn without_dates(bytes: &[u8]) -> Vec<u8> {
    let date = ",\n      \"published\": \"2026-01-01T00:00:00Z\"";
    std::str::from_utf8(bytes).map_or_else(|_| bytes.to_vec(), |text| text.replace(date, "").into())
}

fn index_with(published: &[&str]) -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.index("init").ok();
    sandbox.write_archives(&releases(published));
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox
}

#[test]
fn add_writes_the_same_files_as_an_independent_implementation() {
    let published = [
        "acme/units 2.0.0",
        "acme/units 10.0.0-beta.1",
        "acme/units 10.0.0",
        "acme/top 1.0.0; acme/units ^2",
    ];
    let sandbox = index_with(&published);
    let (mut written, mut expected) =
        (without_log(sandbox.tree("index")), Layout::TreeWithExtras.index(&releases(&published)));
    assert_eq!(sandbox.json("index/sysand-index-config.json"), json!({"project_digests": true}));
    for site in [&mut written, &mut expected] {
        site.0.retain(|name, _| !name.contains("config") && name != ".kerpin.lock");
    }
    for bytes in written.0.values_mut() {
        *bytes = without_dates(bytes);
    }
    assert_eq!(written, expected);
    assert_snapshot!(sandbox.index("list"), @"
    exit 0
    --- stdout
    pkg:sysand/acme/top    1.0.0
    pkg:sysand/acme/units  10.0.0
    pkg:sysand/acme/units  10.0.0-beta.1
    pkg:sysand/acme/units  2.0.0
    ");
    assert_snapshot!(sandbox.index("check"), @"
    exit 0
    --- stderr
    Checked 4 releases of 2 projects; no errors found
    ");
    sandbox.index("init").fails(1).says("is already an index");
}

#[test]
fn add_accepts_the_iri_before_or_after_the_path() {
    let sandbox = index_with(&["acme/units 1.0.0"]);
    sandbox.index("add urn:x:one --kpar-path ../kpars/units-1.0.0.kpar").ok();
    sandbox.index("add --kpar-path ../kpars/units-1.0.0.kpar URN:x:two").ok();
    sandbox.uses(&["urn:x:two"]);
    sandbox.run("sync --strict-index").ok();
}

#[test]
fn add_ignores_an_identical_release_and_a_conflicting_release_fails_the_batch() {
    let sandbox = index_with(&["acme/units 1.0.0-rc"]);
    let before = sandbox.tree("index");
    sandbox
        .index("add --kpar-path ../kpars")
        .ok()
        .says("already published with identical contents");
    sandbox.write_archives(&releases(&["acme/fresh 1.0.0"]));
    sandbox.index("add --dry-run --kpar-path ../kpars").ok().says("Would add acme/fresh 1.0.0");
    sandbox.write("other.kpar", release("acme/units 1.0.0-rc").with_other("README.md", "").kpar());
    sandbox.write("case.kpar", release("acme/units 1.0.0-RC").kpar());
    assert_snapshot!(sandbox.index("add --kpar-path ../kpars/fresh-1.0.0.kpar ../other.kpar ../case.kpar"), @"
    exit 1
    --- stderr
    error: nothing was added, because of 2 problems
      acme/units 1.0.0-rc: that version already exists with different contents (sha256:7c2d28b104c1aae635fafbd9f5bf19b8d8b4f9fc29a228ae6d2e9aac1df3981d, not sha256:c549b3dc1a21d0125cd7f35423bb6460a13e3d163b5790c69e14437e18109f78), and a published release cannot change; use a new version number
      acme/units 1.0.0-RC: it differs from 1.0.0-rc only by case; use a new version number
    ");
    assert_eq!(sandbox.tree("index"), before);
}

#[test]
fn add_reports_every_problem_in_an_archive_at_once() {
    let sandbox = index_with(&["acme/units 1.0.0"]);
    let mut bad = release(
        "acme/bad 1.0.0+build; acme/units >=1 <2; pkg:sysand/Acme/Units; file:///home/me/lib",
    )
    .with_model("gone.sysml", "")
    .with_model("../up.sysml", "");
    bad.usages.push(json!({"dir": "../lib", "publisher": "acme", "name": "lib"}));
    let mut files = bad.files();
    files.0.retain(|name, _| name != "gone.sysml" && name != "../up.sysml");
    files.put("model.sysml", "changed");
    files.put("MODEL.sysml", "");
    let mut nested = Site::default();
    nested.mount("bad", files);
    nested.put("/etc/cron", "");
    sandbox.write("bad.kpar", nested.zipped());
    assert_snapshot!(sandbox.index("add pkg:sysand/acme/other --kpar-path ../bad.kpar"), @"
    exit 1
    --- stderr
    error: nothing was added, because of 12 problems
      ../bad.kpar: the path `/etc/cron` is absolute; rename or remove that file
      ../bad.kpar: the paths `bad/MODEL.sysml` and `bad/model.sysml` differ only by case or accents; rename or remove one of them
      ../bad.kpar: the project is in `bad/`, not at the archive's root; zip the directory's contents, or use `kerpin build`
      ../bad.kpar: `version`: the version `1.0.0+build` has build metadata; write `1.0.0`
      ../bad.kpar: `usage[0].versionConstraint`: `>=1 <2` is not a version constraint: expected comma after major version number, found '<'; write `>=1, <2`
      ../bad.kpar: `usage[1].resource`: `pkg:sysand/Acme/Units` is not a valid `pkg:sysand` identifier; write `pkg:sysand/acme/units`
      ../bad.kpar: `usage[2].resource`: `file:///home/me/lib` is a local path, which other users do not have; publish that project, and depend on it by its IRI
      ../bad.kpar: `usage[3].dir`: `../lib` is a local path, which other users do not have; publish that project, and depend on it by its IRI
      ../bad.kpar: `IRI`: `pkg:sysand/acme/other` does not match the publisher `acme` and the name `bad`; use `pkg:sysand/acme/bad`
      ../bad.kpar: `../bad.kpar/.meta.json` lists an unsafe path: the path `../up.sysml` points outside its directory; edit `.meta.json` so that every path is inside the project and valid on every operating system
      ../bad.kpar: `gone.sysml` is listed, but missing; restore the file, or run `kerpin exclude gone.sysml` in that project's directory
      ../bad.kpar: `model.sysml` has the SHA-256 d67e2e944994496c8d8ec76eed0cf9f09679448d584b532bebf941852a37f5ed, but `.meta.json` lists e83a9b9d55fc0ccfe21f27707c18a46125082e2586b75cba6f52b7b9278de274; if the change is intended, run `kerpin include --compute-checksum model.sysml` in that project's directory
    ");
    sandbox.write("nameless.kpar", release("urn:x:lone one").kpar());
    assert_snapshot!(sandbox.index("add --kpar-path ../nameless.kpar"), @"
    exit 1
    --- stderr
    error: nothing was added, because of 2 problems
      ../nameless.kpar: `version`: the version `one` is not valid semver: unexpected character 'o' while parsing major version number; write three numbers, such as `1.0.0` or `1.0.0-rc.1`
      ../nameless.kpar: `publisher`: the field is missing, so the project has no IRI; run `kerpin info publisher --set NAME`, and build the archive again; for an index directory, you can give an IRI instead, as in `kerpin index add urn:example:lib --kpar-path FILE`
    ");
    sandbox
        .index("add pkg:sysand/ACME/x --kpar-path ../nameless.kpar")
        .fails(1)
        .says("the IRI: ")
        .says("is not valid semver");
}

#[test]
fn add_only_warns_about_unsatisfied_dependencies_and_invalid_licences() {
    let sandbox = index_with(&["acme/units 1.0.0"]);
    let mut files =
        release("acme/top 1.0.0; acme/units ^2; acme/absent; urn:kpar:systems-library").files();
    files.put(
        ".project.json",
        String::from_utf8_lossy(&files.0[".project.json"]).replace("MIT", "mit"),
    );
    sandbox.write("top.kpar", files.zipped());
    assert_snapshot!(sandbox.index("add --kpar-path ../top.kpar"), @"
    exit 0
    --- stderr
    warning: ../top.kpar: `license`: `mit` is not an SPDX expression: unknown term; write `MIT`
    warning: ../top.kpar: `usage[2].resource`: sysand finds `urn:kpar:systems-library` only if an index has it; write `https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar`
    warning: acme/top 1.0.0 depends on acme/units ^2, but no release in this index matches; publish the dependency too, unless users get it from another index
    warning: acme/top 1.0.0 depends on acme/absent, but no release in this index matches; publish the dependency too, unless users get it from another index
    Added acme/top 1.0.0
    ");
}

#[test]
fn add_succeeds_even_if_another_project_is_corrupt() {
    let sandbox = index_with(&["acme/units 1.0.0"]);
    sandbox.write(UNITS, "not JSON");
    sandbox.write("new.kpar", release("acme/new 1.0.0").kpar());
    sandbox.index("add --kpar-path ../new.kpar").ok().never_says("warning");
}

#[test]
fn a_release_status_only_moves_forward_and_clients_show_the_reason() {
    let sandbox = index_with(&["acme/units 1.0.0", "acme/units 2.0.0"]);
    sandbox.uses(&["acme/units ^2"]);
    sandbox.run("lock").ok();
    sandbox.edit_json(UNITS, |list| {
        (list["note"], list["versions"][0]["x-team"]) = (json!("kept"), json!([1]))
    });
    let mut entry = sandbox.json(UNITS)["versions"][0].clone();

    // Yanking keeps unknown fields and the first reason, and the locked release still installs.
    sandbox.index("yank acme/units --version 2.0.0 --reason unsound").ok();
    sandbox.index("yank acme/units --version 2.0.0 --reason other").ok().says("already yanked");
    (entry["status"], entry["reason"]) = (json!("yanked"), json!("unsound"));
    assert_eq!(
        (&sandbox.json(UNITS)["versions"][0], &sandbox.json(UNITS)["note"]),
        (&entry, &json!("kept"))
    );
    sandbox.run("update").ok().says("is yanked (unsound)");
    sandbox.run("sync --no-cache").ok();

    // Removing a release deletes its files. The release cannot be yanked or added afterwards.
    sandbox.index("remove pkg:sysand/acme/units --version 2.0.0 --reason leaked").ok();
    assert!(!sandbox.exists("index/acme/units/2.0.0"));
    assert_snapshot!(sandbox.run("sync --no-cache --reinstall"), @"
    exit 5
    --- stderr
    Fetching 1 project (683 B)
    error: acme/units 2.0.0 is gone from `[URL]/acme/units/2.0.0/project.kpar`
      acme/units 2.0.0 was removed (leaked) from `[URL]/`

    hint: if a mirror has this release, pass the mirror with `--index`
    hint: to use another version, run `kerpin update acme/units`
    ");
    sandbox.index("yank acme/units --version 2.0.0").fails(1).says("so it cannot be yanked");
    sandbox
        .index("add --kpar-path ../kpars/units-2.0.0.kpar")
        .fails(1)
        .says("was permanently removed");
    sandbox.index("yank acme/unit --version 2.0.0").fails(1).says("did you mean `acme/units`");
    sandbox.index("yank acme/units --version 3.0.0").fails(1).says("2.0.0 (removed), 1.0.0");

    // A removed project accepts no new releases.
    sandbox.index("remove acme/units --project --reason renamed").ok();
    assert_eq!(
        sandbox.json("index/index.json")["projects"],
        json!([{"iri": "pkg:sysand/acme/units", "status": "removed", "reason": "renamed"}])
    );
    assert_eq!(sandbox.tree("index/acme").names(), ["units/versions.json"]);
    sandbox.write("next.kpar", release("acme/units 3.0.0").kpar());
    sandbox
        .index("add --kpar-path ../next.kpar")
        .fails(1)
        .says("the project was permanently removed");
    sandbox.index("check").ok();
}

#[test]
fn check_finds_each_problem_and_repair_never_rewrites_a_digest() {
    let sandbox = index_with(&[
        "acme/units 1.0.0",
        "acme/units 2.0.0",
        "acme/bytes 1.0.0",
        "acme/size 1.0.0",
        "acme/digest 1.0.0",
        "acme/lost 1.0.0",
        "acme/side 1.0.0",
        "acme/liar 1.0.0",
    ]);
    // Add an unrelated file, which is allowed, and then corrupt each project in a different way.
    sandbox.write("index/README.md", "Other things may share the directory.");
    sandbox.edit_json(UNITS, |list| {
        list["versions"].as_array_mut().unwrap().reverse();
        list["versions"][0].as_object_mut().unwrap().remove("project_digest");
    });
    sandbox.write(
        "index/acme/bytes/1.0.0/project.kpar",
        release("acme/bytes 1.0.0").with_other("README.md", "").kpar(),
    );
    sandbox.edit_json("index/acme/size/versions.json", |list| {
        list["versions"][0]["kpar_size"] = json!(1)
    });
    sandbox.edit_json("index/acme/digest/versions.json", |list| {
        list["versions"][0]["project_digest"] = json!(format!("sha256:{}", "0".repeat(64)))
    });
    sandbox.edit_json("index/acme/liar/versions.json", |list| {
        list["versions"][0]["usage"] = json!([usage("acme/units")])
    });
    sandbox.remove("index/acme/lost/1.0.0/project.kpar");
    sandbox.remove("index/acme/side/1.0.0/.meta.json");
    sandbox.write("index/acme/units/3.0.0/project.kpar", "");
    sandbox.write("index/acme/units/notes.txt", "");
    sandbox.write("index/.kerpin-tmp/0", "");

    let findings = |ran: Ran| {
        let line = |fault: &serde_json::Value| {
            format!("{} {} {}\n", fault["code"], fault["path"], fault["repairable"])
        };
        ran.json()["faults"].as_array().unwrap().iter().map(line).collect::<String>()
    };
    assert_snapshot!(findings(sandbox.index("check --format json").fails(4)), @r#"
    "leftover" ".kerpin-tmp" true
    "kpar-digest" "acme/bytes/1.0.0/project.kpar" false
    "project-digest" "acme/digest/1.0.0/project.kpar" false
    "entry" "acme/liar/1.0.0/project.kpar" false
    "missing-file" "acme/lost/1.0.0/project.kpar" false
    "manifest" "acme/side/1.0.0" true
    "kpar-size" "acme/size/1.0.0/project.kpar" false
    "order" "acme/units/versions.json" true
    "missing-digest" "acme/units/versions.json" true
    "orphan" "acme/units/3.0.0" true
    "orphan" "acme/units/notes.txt" false
    "#);
    let untouched =
        ["bytes", "size", "digest"].map(|name| sandbox.tree(&format!("index/acme/{name}")));
    assert_snapshot!(sandbox.index("repair"), @"
    exit 4
    --- stderr
    Removed the temporary files of an interrupted command
    Fixed a problem in `acme/side/1.0.0`: `.project.json` or `.meta.json` is missing, or differs from the copy in the archive
    Fixed a problem in `acme/units/versions.json`: the entries are not sorted newest first
    Fixed a problem in `acme/units/versions.json`: 1.0.0 has no `project_digest`, so clients reject the project
    Fixed a problem in `acme/units/3.0.0`: no version list refers to this path
    error: the index has 6 errors
      DigestMismatch: `acme/bytes/1.0.0/project.kpar` does not have the expected `kpar_digest`: expected sha256:bfbf3fbd8012697328d09048fc8ff5fc3f359238f48db46ee5022ac723019f69: found    sha256:4f07717f76b62ad1e30bdd4944034fa98fe0c664b3947c60c56ebc93defdfb1a
      DigestMismatch: `acme/digest/1.0.0/project.kpar` does not have the expected `project_digest`: expected sha256:0000000000000000000000000000000000000000000000000000000000000000: found    sha256:26016d82c3f172a0b0ee3f36f3a20c92e3892a2e229ef95622af4e006b8dd65f
      `acme/liar/1.0.0/project.kpar`: the archive's `usage` does not match the entry for 1.0.0 in `versions.json`
      `acme/lost/1.0.0/project.kpar` is missing
      `acme/size/1.0.0/project.kpar` has 680 bytes, but `kpar_size` is 1
      `acme/units/notes.txt`: no version list refers to this path

    hint: restore changed or missing files from a backup
    hint: if a release cannot be restored, permanently delete it with `kerpin index remove PROJECT --version VERSION --index-root '[ROOT]/index'`
    hint: if no version list refers to a path, move that path out of the index
    ");
    assert_eq!(
        ["bytes", "size", "digest"].map(|name| sandbox.tree(&format!("index/acme/{name}"))),
        untouched
    );
    assert!(
        findings(sandbox.index("check --format json")).lines().all(|line| line.ends_with("false"))
    );
}

#[test]
fn add_and_repair_fill_in_missing_project_digests() {
    let published = releases(&["acme/units 1.0.0", "acme/units 2.0.0", "acme/other 1.0.0"]);
    let sandbox = Sandbox::with(
        Layout::TreeWithoutDigests,
        &[published[0].clone(), published[2].clone()],
        &["acme/units"],
    );
    sandbox.index("check").ok().says("Found 2 warnings; run `kerpin index repair");
    sandbox.write_archives(&published[1..2]);
    sandbox.index("add --kpar-path ../kpars").ok();
    sandbox.run("lock --strict-index").ok();
    sandbox.index("repair").ok();
    let expected = Layout::TreeWithExtras.index(&published);
    for name in ["acme/units/versions.json", "acme/other/versions.json"] {
        assert_eq!(
            without_dates(sandbox.read(&format!("index/{name}")).as_bytes()),
            expected.0[name]
        );
    }
}

#[test]
fn an_interrupted_add_is_completed_by_a_retry_or_cleaned_up_by_repair() {
    let (sandbox, add) =
        (index_with(&["acme/units 1.0.0"]), "add urn:x:new --kpar-path ../new.kpar");
    sandbox.write("new.kpar", release("urn:x:new 1.0.0").kpar());
    let before = sandbox.tree("index");
    sandbox.index(add).ok();
    let after = sandbox.tree("index");
    // Each step has the paths that the interrupted `add` wrote, and the state after `repair`.
    let steps: [(&[&str], _); 3] =
        [(&[], &before), (&["/1.0.0/"], &before), (&["/1.0.0/", "/versions.json"], &after)];
    for (moved, repaired) in steps {
        for (command, expected) in [(add, &after), ("repair", repaired)] {
            let mut state = before.clone();
            state.0.extend(
                after
                    .0
                    .clone()
                    .into_iter()
                    .filter(|(name, _)| moved.iter().any(|part| name.contains(part))),
            );
            state.put(".kerpin-tmp/0/project.kpar", "half");
            sandbox.remove("index");
            state.write(&sandbox.path("index"));
            sandbox.index(command).ok();
            assert_eq!(without_log(sandbox.tree("index")), without_log(expected.clone()));
        }
    }
}

#[test]
fn concurrent_adds_lose_no_release_and_readers_never_see_a_partial_release() {
    let sandbox = index_with(&["acme/lib0 0.1.0"]);
    let published: Vec<_> =
        (0..48).map(|n| release(&format!("acme/lib{} 1.{n}.0", n % 6))).collect();
    sandbox.write_archives(&published);
    let add = |n: usize| {
        sandbox
            .command(&format!(
                "index add -q --index-root ../index --kpar-path ../kpars/lib{}-1.{n}.0.kpar",
                n % 6
            ))
            .spawn()
            .unwrap()
    };
    let mut writers: Vec<_> = (0..48).map(add).collect();
    while writers.iter_mut().any(|writer| writer.try_wait().unwrap().is_none()) {
        for project in sandbox.json("index/index.json")["projects"].as_array().unwrap() {
            let directory = project["iri"].as_str().unwrap().replace("pkg:sysand", "index");
            for entry in
                sandbox.json(&format!("{directory}/versions.json"))["versions"].as_array().unwrap()
            {
                assert_eq!(
                    sandbox
                        .tree(&format!("{directory}/{}", entry["version"].as_str().unwrap()))
                        .0
                        .len(),
                    3
                );
            }
        }
    }
    assert!(writers.iter_mut().all(|writer| writer.wait().unwrap().success()));
    sandbox.index("check").ok().says("49 releases of 6 projects");
}

#[cfg(unix)]
#[test]
fn index_files_are_world_readable_regardless_of_the_umask() {
    use std::os::unix::fs::PermissionsExt;
    let sandbox = Sandbox::empty();
    sandbox.write_archives(&releases(&["acme/units 1.0.0", "acme/top 1.0.0; acme/units"]));
    for line in [
        "init",
        "add --kpar-path ../kpars",
        "yank acme/top --version 1.0.0",
        "site",
        "export-legacy ../www/legacy",
    ] {
        sandbox.run_under("umask 077", &format!("index {line} --index-root ../www/index")).ok();
    }
    for entry in walkdir::WalkDir::new(sandbox.path("www")).into_iter().map(Result::unwrap) {
        assert_eq!(
            entry.metadata().unwrap().permissions().mode() & 0o777,
            if entry.file_type().is_dir() { 0o755 } else { 0o644 },
            "{entry:?}"
        );
    }
}
