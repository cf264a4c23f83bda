//! Tests the hints about indexes, names and signatures.

use crate::support::*;

#[test]
fn an_unmatched_selector_is_shown_as_a_range_unless_it_is_exact() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.run("info acme/units@9.0.0").fails(3).says("has no version `9.0.0`");
    let failed = sandbox.run("info acme/units@9").fails(3).says("no version that matches `^9`");
    assert!(sandbox.follow_hint(&failed).ok().stdout.contains("1.0.0"));
}

/// Returns a project that has locked acme/units 2.0.0, and has not installed it.
fn locked_to_the_newest_release() -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.remove("cache");
    sandbox
}

#[test]
fn a_listed_release_without_an_archive_is_referred_to_the_index_maintainer() {
    let sandbox = locked_to_the_newest_release();
    sandbox.remove("index/acme/units/2.0.0/project.kpar");
    let failed = sandbox.run("sync").fails(5).says("restore the file, or to remove the release");
    let failed = failed.never_says("to use another version");

    sandbox.run("index remove acme/units --version 2.0.0 --index-root ../index").ok();
    sandbox.follow_hint(&failed).ok();
    sandbox.run("sync").ok();
    assert_eq!(sandbox.pins(), ["units 1.0.0"]);
}

#[test]
fn the_suggested_update_replaces_a_removed_or_unlisted_release() {
    for is_removed in [true, false] {
        let sandbox = locked_to_the_newest_release();
        if is_removed {
            sandbox.run("index remove acme/units --version 2.0.0 --index-root ../index").ok();
        } else {
            sandbox.publish(Layout::Tree, &releases(&["acme/units 1.0.0"]));
        }
        let failed = sandbox.run("sync").fails(5).says("to use another version");
        sandbox.follow_hint(&failed).ok();
        sandbox.run("sync").ok();
        assert_eq!(sandbox.pins(), ["units 1.0.0"]);
    }
}

#[test]
fn an_archive_that_moved_to_another_url_is_fixed_in_the_manifest() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let archive = sandbox.path("index/acme/units/1.0.0/project.kpar");
    std::fs::copy(archive, sandbox.path("index/old.kpar")).unwrap();
    sandbox.run("add {url}/old.kpar").ok();
    std::fs::rename(sandbox.path("index/old.kpar"), sandbox.path("index/new.kpar")).unwrap();
    sandbox.remove("cache");
    sandbox.remove("app/.sysand");
    let failed = sandbox.run("sync").fails(5).says("write their new location in `.project.json`");

    sandbox.replace("app/.project.json", "old.kpar", "new.kpar");
    sandbox.follow_hint(&failed).ok();
    sandbox.run("sync").ok();
}

#[test]
fn creating_an_index_is_not_suggested_for_a_mistyped_address() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let without_scheme = sandbox.server.url().replace("http://", "");
    for line in [
        "lock --index ../typo",
        "index mirror ../typo --index-root ../mirror",
        &format!("lock --index {without_scheme}"),
    ] {
        sandbox.run(line).fails(1).says("`http://`").never_says("index init");
    }
    sandbox.run(&format!("lock --index http://{without_scheme}")).ok();
}

#[test]
fn the_suggested_sign_command_supplies_a_missing_signature() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.require_signers(&[("acme", &[&sandbox.key("acme")])]);
    let failed = sandbox.run("sync").fails(4);

    let command = failed.suggested_arguments().join(" ");
    sandbox.run(&command.replace("<URL>", "../index").replace("<FILE>", "../keys/acme")).ok();
    sandbox.run("sync").ok();
}

#[test]
fn an_override_is_suggested_for_a_release_in_a_legacy_index_that_needs_a_signature() {
    let published = releases(&["acme/units 1.0.0"]);
    let sandbox = Sandbox::with(Layout::LegacyArchives, &published, &["acme/units"]);
    sandbox.require_signers(&[("acme", &[&sandbox.key("acme")])]);
    sandbox.run("sync").fails(4).says("`[[project]]` override").never_says("kerpin sign");

    let archive = format!("../index/{}/1.0.0.kpar", sha256(b"pkg:sysand/acme/units"));
    let block = format!(
        "[[project]]\nidentifiers = ['pkg:sysand/acme/units']\n\
         sources = [{{ kpar_path = '{archive}' }}]\n"
    );
    sandbox.write("app/sysand.toml", sandbox.read("app/sysand.toml") + &block);
    sandbox.run("sync").ok();
}

const SIGN: &str = "sign acme/units --version 1.0.0 --index ../index";

#[test]
fn converting_a_file_is_suggested_only_if_it_contains_a_private_key() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let sign = || sandbox.run(&format!("{SIGN} --sign-key ../keys/acme"));
    sandbox.write("keys/acme", "-----BEGIN RSA PRIVATE KEY-----\n");
    sign().fails(1).says("ssh-keygen -p -f");
    sandbox.write("keys/acme", "some notes\n");
    sign().fails(1).says("create a key").never_says("ssh-keygen -p");
    sandbox.key("acme");
    sign().ok();
}

#[test]
fn a_key_that_cannot_be_verified_gets_the_hint_to_use_another_key() {
    use ssh_key::private::{KeypairData, OpaqueKeypair};
    use ssh_key::{Algorithm, LineEnding, PrivateKey, public::OpaquePublicKey};

    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let public = OpaquePublicKey::new(vec![1], Algorithm::new("new@example.org").unwrap());
    let key = PrivateKey::new(KeypairData::Other(OpaqueKeypair::new(vec![2], public)), "").unwrap();
    sandbox.write("keys/new", key.to_openssh(LineEnding::LF).unwrap());
    let failed = sandbox.run(&format!("{SIGN} --sign-key ../keys/new")).fails(1);
    // A signature from another program would be rejected for the same reason.
    failed.says("`new@example.org`").says("ssh-keygen -t ed25519").never_says("--statement");
    sandbox.key("new");
    sandbox.run(&format!("{SIGN} --sign-key ../keys/new")).ok();
}

#[test]
fn a_hardware_key_gets_the_steps_for_signing_with_another_program() {
    use ssh_key::{HashAlg, LineEnding, PrivateKey, private, public};

    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let public = public::SkEd25519::new(public::Ed25519PublicKey([1; 32]), "ssh:");
    let handle = private::SkEd25519::new(public, 1, vec![2]).unwrap();
    let key = PrivateKey::new(private::KeypairData::SkEd25519(handle), "").unwrap();
    sandbox.write("keys/new", key.to_openssh(LineEnding::LF).unwrap());
    let failed = sandbox.run(&format!("{SIGN} --sign-key ../keys/new")).fails(1);
    let failed = failed.says("`kerpin sign --statement`").says("ssh-keygen -Y sign -n ");

    // The `ssh-key` crate does what `ssh-keygen` would, with the namespace from the hint.
    let namespace = failed.stderr.split(" -n ").nth(1).unwrap().split(' ').next().unwrap();
    let statement = sandbox.run(&format!("{SIGN} --statement")).ok().stdout;
    sandbox.key("acme");
    let key = PrivateKey::from_openssh(sandbox.read("keys/acme")).unwrap();
    let signature = key.sign(namespace, HashAlg::Sha512, statement.as_bytes()).unwrap();
    sandbox.write("statement.sig", signature.to_pem(LineEnding::LF).unwrap());
    sandbox.run(&format!("{SIGN} --signature ../statement.sig")).ok();
}

#[test]
fn the_offline_hint_names_the_environment_variable() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.set("KERPIN_OFFLINE", "1");
    sandbox.run("sync").fails(5).says("without `--offline`, and with `KERPIN_OFFLINE` unset");
    sandbox.finish(sandbox.command("sync").env_remove("KERPIN_OFFLINE")).ok();
    sandbox.run("sync --reinstall").ok();
}
