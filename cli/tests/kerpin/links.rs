//! Tests how Kerpin writes to paths that are symbolic links, hard links or pipes.

use std::os::unix::fs::symlink;

use serde_json::json;

use crate::support::*;

#[test]
fn symlinked_project_files_remain_symlinks_after_edits() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/motor 1.0.0"], &["acme/units"]);
    sandbox.write("app/sysand.toml", "# Shared.\n");
    sandbox.write("app/App.sysml", "package App;");
    release("acme/lib 1.0.0").files().write(&sandbox.path("lib"));
    sandbox.run("lock").ok();
    std::fs::create_dir(sandbox.path("real")).unwrap();
    let names = [".project.json", ".meta.json", "sysand-lock.toml", "sysand.toml"];
    for name in names {
        let [link, real] = ["app", "real"].map(|directory| sandbox.path(directory).join(name));
        std::fs::rename(&link, &real).unwrap();

        symlink(format!("../real/{name}"), link).unwrap();
    }
    sandbox.run("add acme/motor").ok();
    sandbox.run("add acme/lib --from-path ../lib").ok();
    sandbox.run("include App.sysml").ok();
    sandbox.run("remove acme/motor").ok();
    for (name, text) in names.into_iter().zip(["acme/lib", "App.sysml", "acme/lib", "acme/lib"]) {
        let real = sandbox.read(&format!("real/{name}"));
        assert!(real.contains(text) && !real.contains("motor"), "{real}");
        assert_eq!(sandbox.read(&format!("app/{name}")), real);
        assert!(sandbox.path("app").join(name).is_symlink());
    }
    assert_eq!(sandbox.tree("real").0.len(), names.len());
}

#[test]
fn output_is_written_through_a_dangling_symlink_or_to_a_pipe() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    symlink("../later.toml", sandbox.path("app/sysand-lock.toml")).unwrap();
    sandbox.run("lock").ok();
    assert!(sandbox.read("later.toml").contains("acme/units"));

    let exported = sandbox.run("export --format cyclonedx --output /dev/stdout").ok().json();
    assert_eq!(exported["bomFormat"], "CycloneDX");
    sandbox.run("build /dev/null").ok();
    assert!(!std::path::Path::new("/dev/null").is_file());
}

#[test]
fn a_symlink_inside_the_environment_is_replaced_instead_of_followed() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.write("precious", "mine");
    std::fs::create_dir(sandbox.path("app/.sysand")).unwrap();
    symlink("../../precious", sandbox.path("app/.sysand/kerpin-receipts.json")).unwrap();
    sandbox.run("sync").ok();
    assert_eq!(sandbox.read("precious"), "mine");
}

#[test]
fn a_parent_path_in_a_symlinked_project_resolves_from_the_real_directory() {
    let sandbox = Sandbox::new(&[], &[]);
    release("acme/lib 1.0.0").files().write(&sandbox.path("far/lib"));
    release("acme/base 1.0.0").files().write(&sandbox.path("far/base"));
    release("acme/base 9.0.0").files().write(&sandbox.path("base"));
    symlink("far/lib", sandbox.path("lib")).unwrap();
    sandbox.edit_json("far/lib/.project.json", |info| {
        info["usage"] = json!([{"dir": "../base", "publisher": "acme", "name": "base"}]);
    });
    sandbox.run("add --dir ../lib").ok();
    assert_eq!(sandbox.pins(), ["base 1.0.0", "lib 1.0.0"]);
    sandbox.run("sync --locked").ok();
}

#[test]
fn a_symlinked_project_list_remains_a_symlink_after_index_add() {
    let sandbox = Sandbox::empty();
    sandbox.index("init").ok();
    std::fs::rename(sandbox.path("index/index.json"), sandbox.path("real.json")).unwrap();
    symlink("../real.json", sandbox.path("index/index.json")).unwrap();
    sandbox.write_archives(&releases(&["acme/units 1.0.0"]));
    sandbox.index("add --kpar-path ../kpars").ok();
    assert!(sandbox.read("real.json").contains("acme/units"));
    sandbox.index("check").ok();
}

#[test]
fn a_hard_linked_backup_keeps_its_contents() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let before = sandbox.read("app/.project.json");
    std::fs::hard_link(sandbox.path("app/.project.json"), sandbox.path("backup")).unwrap();
    sandbox.run("add acme/units").ok();
    assert_eq!(sandbox.read("backup"), before);
}

#[test]
fn add_changes_nothing_if_the_lockfile_cannot_be_written() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let before = sandbox.read("app/.project.json");
    symlink("../no/such/directory", sandbox.path("app/sysand-lock.toml")).unwrap();
    sandbox.run("add acme/units").fails(1).says("sysand-lock.toml");
    assert_eq!(sandbox.read("app/.project.json"), before);
}
