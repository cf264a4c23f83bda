//! Tests `patch`, and how other commands report a patch.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";
const COPY: &str = "app/patches/acme-units";
const PUBLISHED: [&str; 3] =
    ["acme/motor 1.0.0; acme/units ^1", "acme/units 1.0.0; acme/base", "acme/base 1.0.0"];

fn synced() -> Sandbox {
    let sandbox = Sandbox::new(&PUBLISHED, &["acme/motor"]);
    sandbox.run("sync").ok();
    sandbox
}

#[test]
fn an_indirect_dependency_is_copied_and_overridden_without_editing_the_manifest() {
    let sandbox = synced();
    let manifest = sandbox.read("app/.project.json");
    assert_snapshot!(sandbox.run("patch units").ok().stderr, @"
    Using the patched copy of acme/units 1.0.0 in `patches/acme-units`
    Locked 3 projects
    Patched acme/units; edit its files in `patches/acme-units`
    ");
    assert_snapshot!(sandbox.stable(&sandbox.read("app/sysand.toml")), @r#"
    [[project]]
    identifiers = ["pkg:sysand/acme/units"]
    sources = [{ editable = "patches/acme-units" }]

    # `kerpin patch --undo` restores this lockfile entry.
    [project.before_patch]
    publisher = "acme"
    name = "units"
    version = "1.0.0"
    exports = [
        "acme_units",
    ]
    identifiers = [
        "pkg:sysand/acme/units",
    ]
    usages = [
        "pkg:sysand/acme/base",
    ]

    [[project.before_patch.sources]]
    index_kpar = "[URL]/acme/units/1.0.0/project.kpar"
    kpar_size = 754
    kpar_digest = "01675e29f04926104dc5c3e01bc3cf1251904e9fd90174f2a211f53d3ed49d14"
    project_digest = "74030d6e3abea1af89e7299aa4e891091eb8bcc0fa0c30cc1b90e1abe5517273"
    constraints = []
    "#);
    assert_eq!(sandbox.read("app/.project.json"), manifest);

    sandbox.write(&format!("{COPY}/model.sysml"), "package acme_units { part def Fixed; }");
    assert_snapshot!(sandbox.run("sync --locked").ok().stderr, @"
    Using the patched copy of acme/units 1.0.0 in `patches/acme-units`
    Checked `.sysand`; nothing to do
    ");
    assert_snapshot!(sandbox.run("tree").ok().stdout, @"
    app 0.1.0
    └── acme/motor 1.0.0
        └── acme/units 1.0.0 (patched)
            └── acme/base 1.0.0
    ");
    assert_eq!(sandbox.run("sources units").ok().stdout, format!("[ROOT]/{COPY}/model.sysml\n"));
    let project = &sandbox.run("why units --format json").ok().json()["project"];
    assert_eq!(
        json!([project["patched"], project["path"]]),
        json!([true, format!("[ROOT]/{COPY}")])
    );
    assert!(sandbox.run("export --format csv").ok().stdout.contains(",yes\n"));
    sandbox.run("verify").ok();
    assert!(!sandbox.run("check").stdout.contains("patches"));
    sandbox.run("patch units").fails(1).says("is already patched");
}

#[test]
fn undo_restores_the_exact_lockfile_offline_and_keeps_the_copy() {
    for layout in [Layout::TreeWithExtras, Layout::LegacyArchives, Layout::LegacyDirectories] {
        let sandbox = Sandbox::with(layout, &releases(&PUBLISHED), &["acme/motor"]);
        let config = "# Ours\r\n[[index]]\r\nurl = '../empty'\r\n";
        sandbox.run("sync").ok();
        sandbox.run("index init --index-root ../empty").ok();
        sandbox.write("app/sysand.toml", config);
        let (lock, installed) = (sandbox.read(LOCK), sandbox.installed());
        sandbox.run("patch acme/units").ok();
        sandbox
            .edit_json(&format!("{COPY}/.project.json"), |info| info["version"] = "1.5.0".into());
        sandbox.run("sync").ok();
        let copy = sandbox.tree(COPY);
        sandbox
            .run("patch --undo units --offline")
            .ok()
            .says("your copy stays in `patches/acme-units`");
        assert_eq!((sandbox.read(LOCK), sandbox.installed()), (lock, installed));
        assert_eq!((sandbox.read("app/sysand.toml"), sandbox.tree(COPY)), (config.into(), copy));
    }
}

#[test]
fn undo_keeps_the_version_and_index_although_another_index_has_a_newer_release() {
    let sandbox = synced();
    let lock = sandbox.read(LOCK);
    sandbox.run("patch units").ok();
    // The copy drops its dependency, so the lockfile has to be resolved again.
    sandbox.edit_json(&format!("{COPY}/.project.json"), |info| info["usage"] = json!([]));
    sandbox.run("update").ok();
    assert_eq!(sandbox.pins(), ["motor 1.0.0", "units 1.0.0"]);
    let other = sandbox.host(
        "other",
        Layout::TreeWithExtras,
        &unrelated_releases(&["acme/units 1.0.0", "acme/units 1.9.0"]),
    );
    sandbox.remove(COPY);
    sandbox.run(&format!("patch --undo units --index {}", other.url())).ok();
    assert_eq!(sandbox.read(LOCK), lock);
}

#[test]
fn undo_restores_an_earlier_override() {
    for config in [
        "[[project]]\nidentifiers = ['pkg:sysand/acme/units']\nsources = [{ kpar_path = '../kpars/units-1.0.0.kpar' }]\n\n[[index]]\nurl = '../index'\n",
        "project = [{ identifiers = ['pkg:sysand/acme/units'], sources = [{ kpar_path = '../kpars/units-1.0.0.kpar' }] }]\n",
        "[[project]]\nidentifiers = ['pkg:sysand/acme/units']\n[[project.sources]]\nkpar_path = '../kpars/units-1.0.0.kpar'\n",
    ] {
        let sandbox = synced();
        sandbox.write_archives(&releases(&PUBLISHED));
        sandbox.write("app/sysand.toml", config);
        sandbox.run("sync").ok();
        let before = (sandbox.read(LOCK), sandbox.toml("app/sysand.toml"));
        sandbox.run("patch units").ok().never_says("warning");
        sandbox.run("sync --locked").ok().says("Using the patched copy").never_says("warning");
        sandbox.run("patch --undo units").ok();
        assert_eq!((sandbox.read(LOCK), sandbox.toml("app/sysand.toml")), before);
    }
}

#[test]
fn existing_files_are_reused_for_the_same_release_and_are_never_overwritten() {
    let sandbox = synced();
    sandbox.run("patch units").ok();
    sandbox.write(&format!("{COPY}/model.sysml"), "package acme_units { part def Fixed; }");
    sandbox.run("patch --undo units").ok();
    let copy = sandbox.tree(COPY);
    sandbox.run("patch units").ok().says("Keeping the existing files");
    assert_eq!(sandbox.tree(COPY), copy);
    sandbox.run("patch --undo units").ok();

    sandbox.write("app/notes/plan.txt", "");
    sandbox.run("add urn:kpar:semantic-library").ok();
    let before = sandbox.tree("app");
    for (line, message) in [
        (
            "patch base --target patches/acme-units",
            "contains units 1.0.0, but acme/base 1.0.0 is locked",
        ),
        ("patch base --target notes", "is not empty"),
        ("patch base --target .sysand/mine", "is inside `.sysand`"),
        ("patch base --no-config", "disables `sysand.toml`"),
        ("patch bass", "does not match any project"),
        ("patch base@2.0.0", "only the locked version"),
        ("patch app", "is already editable"),
        ("patch ScalarValues", "is a standard library"),
        ("patch --undo base", "is not patched"),
    ] {
        sandbox.run(line).fails(1).says(message);
        assert_eq!(sandbox.tree("app"), before, "{line}");
    }
}

#[test]
fn a_name_still_means_the_published_project_from_the_earlier_index() {
    let sandbox = Sandbox::empty();
    let units = |version| {
        release(&format!("acme/units {version}"))
            .exporting("Units", "package Units { part def Metre; }")
    };
    let private =
        sandbox.host("private", Layout::TreeWithExtras, &[units("1.0.0"), units("2.0.0")]);
    sandbox.publish(Layout::TreeWithExtras, &unrelated_releases(&["acme/units 9.0.0"]));
    sandbox.uses(&["acme/units ^1"]);
    sandbox.run(&format!("sync --index {}", private.url())).ok();
    sandbox.run("patch acme/units@1.0.0").ok();
    sandbox.write(&format!("{COPY}/model.sysml"), "package Units;");

    for line in ["diff units", "diff acme/units@1.0.0 patches/acme-units"] {
        let changes = sandbox.run(&format!("{line} --format json")).ok().json();
        assert_eq!(changes["removed"][0]["name"], "Units::Metre", "{line}");
    }
    assert_eq!(
        sandbox.run("diff units@2.0.0 --format json").ok().json()["added"][0]["name"],
        "Units::Metre"
    );
    let info = sandbox.run("info units --format json").ok().says("uses a patched copy").json();
    assert_eq!([&info["versions"][0]["version"], &info["locked"]], ["2.0.0", "1.0.0"]);
    sandbox.run("clone acme/units@1.0.0 --target ../clone").ok();
    assert!(sandbox.read("clone/model.sysml").contains("Metre"));
    for line in ["outdated", "update"] {
        sandbox.run(line).ok().says("To see its newer releases, run `kerpin info acme/units`");
    }

    sandbox.run("yank acme/units 1.0.0 --index ../private").ok();
    let audit = sandbox.run("audit").ok().stdout;
    assert!(
        audit.starts_with("warning[yanked]: acme/units 1.0.0 (patched) is a copy of 1.0.0"),
        "{audit}"
    );
}

#[test]
fn edited_installed_files_stop_a_patch_before_it_changes_anything() {
    let sandbox = synced();
    sandbox.write("app/.sysand/lib/acme-units_1.0.0/model.sysml", "// My fix");
    let before = sandbox.tree("app");
    let failed = sandbox.run("patch units").fails(4);
    assert_eq!(sandbox.tree("app"), before);
    sandbox.follow_hint(&failed).ok();
    sandbox.run("patch units").ok();
}

#[test]
fn the_hint_for_a_deleted_copy_ends_the_patch() {
    let sandbox = synced();
    sandbox.run("patch units").ok();
    sandbox.remove(COPY);
    sandbox.follow_hint(&sandbox.run("sync").fails(1).says("is missing from")).ok();
    sandbox.run("verify").ok();
}

#[test]
fn a_tampered_archive_is_not_copied() {
    let sandbox = synced();
    sandbox.remove("cache");
    let mut archive = release(PUBLISHED[1]).kpar();
    archive[40] ^= 1;
    sandbox.write("index/acme/units/1.0.0/project.kpar", archive);
    let before = sandbox.tree("app");
    sandbox.run("patch units").fails(4).says("DigestMismatch");
    assert_eq!(sandbox.tree("app"), before);
    assert!(!sandbox.exists("app/patches"));
}

#[test]
fn both_commands_can_finish_after_a_kill_between_their_writes() {
    let sandbox = synced();
    let lock = sandbox.read(LOCK);
    sandbox.run("patch units").ok();
    // Either command leaves this state: the override is saved, and the lockfile has the release.
    sandbox.write(LOCK, &lock);
    sandbox.run("sync").ok().says("Using the patched copy");
    sandbox.write(LOCK, &lock);
    sandbox.run("patch --undo units").ok();
    assert_eq!(sandbox.read(LOCK), lock);
}

#[test]
fn a_workspace_has_one_patch_for_all_members() {
    let sandbox = Sandbox::workspace(&["ours/app 1.0.0; acme/motor", "ours/lib 1.0.0; acme/units"]);
    sandbox.publish(Layout::TreeWithExtras, &releases(&PUBLISHED));
    sandbox.run("-C ours/app patch units").ok().says("`../../patches/acme-units`");
    sandbox.run("-C ours/lib sync --locked").ok().says("Using the patched copy");
    sandbox.run("patch --undo units").ok();
    assert_eq!(sandbox.read("app/sysand.toml"), "");
}

#[test]
fn remove_reports_each_override_that_it_leaves_in_place() {
    let sandbox = synced();
    sandbox.run("add acme/units").ok();
    sandbox.run("patch units").ok();
    sandbox
        .run("remove units")
        .ok()
        .says("The patch of acme/units stays in")
        .says("because another project still depends on it");
    let removed = sandbox.run("remove motor").ok().says("although nothing depends on it now");
    sandbox.follow_hint(&removed).ok();
    assert_eq!((sandbox.read("app/sysand.toml"), sandbox.pins()), (String::new(), Vec::new()));

    sandbox.run("add acme/units").ok();
    sandbox.run("patch units").ok();
    sandbox.run("remove units").ok().says("The patched copy of acme/units stays in");
    assert!(sandbox.exists(COPY) && sandbox.read("app/sysand.toml").is_empty());

    sandbox.run("add acme/motor").ok();
    sandbox.run("add acme/units --as-editable patches/acme-units").ok().never_says("patched");
    sandbox.run("remove units").ok().says("The override of acme/units stays in");
}
