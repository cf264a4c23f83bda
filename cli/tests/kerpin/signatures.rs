//! Tests signing releases and requiring signatures. The interop suite compares with `ssh-keygen`.

use serde_json::json;

use crate::support::*;

const UNITS: &str = "index/acme/units/1.0.0";

/// Creates an index of releases signed by `owner`, and a project that requires that signature.
/// Also returns the public key.
fn with_signed_index() -> (Sandbox, String) {
    let sandbox = Sandbox::empty();
    let owner = sandbox.key("owner");
    sandbox.write_archives(&releases(&["acme/units 1.0.0", "acme/units 0.9.0", "acme/pads 1.0.0"]));
    sandbox.index("init --catalog").ok();
    sandbox
        .index("add --kpar-path ../kpars --sign-key ../keys/owner")
        .ok()
        .says("signed by SHA256:");
    sandbox.uses(&["acme/units ^1"]);
    sandbox.require_signers(&[("acme", &[&owner])]);
    (sandbox, owner)
}

impl Sandbox {
    fn signature_in(&self, directory: &str) -> String {
        format!(
            "{directory}/{}",
            self.tree(directory).0.keys().find(|name| name.ends_with(".sig")).unwrap()
        )
    }

    fn remove_environment_and_cache(&self) {
        self.remove("app/.sysand");
        self.remove("cache");
    }

    fn take_signature_requests(&self) -> usize {
        self.server.take_lines().iter().filter(|line| line.ends_with(".sig")).count()
    }
}

#[test]
fn a_signature_is_fetched_once_only_if_required_and_then_works_offline() {
    let (sandbox, _) = with_signed_index();
    sandbox.run("sync --no-config").ok();
    assert_eq!(sandbox.take_signature_requests(), 0);
    sandbox.run("verify").fails(4).says("has been fetched");
    sandbox.run("sync --offline").fails(4).says("no signature is cached");
    sandbox.run("sync").ok().never_says("warning");
    assert_eq!(sandbox.take_signature_requests(), 1);
    for directory in ["app/.sysand", "cache"] {
        sandbox.remove(directory);
        sandbox.run("sync --offline").ok();
        sandbox.run("verify").ok();
    }
    assert!(sandbox.server.take_lines().is_empty());
    sandbox.index("check").ok();
}

#[test]
fn sync_installs_nothing_if_the_signature_is_missing_or_for_another_release_or_key() {
    let (sandbox, _) = with_signed_index();
    let own = sandbox.signature_in(UNITS);
    sandbox.key("untrusted");
    sandbox.run("index mirror ../index --index-root ../other").ok();
    sandbox.remove(&own.replace("index/", "other/"));
    sandbox.run("index sign acme/units --version 1.0.0 --sign-key ../keys/untrusted --index-root ../other").ok();
    for directory in ["index/acme/units/0.9.0", "index/acme/pads/1.0.0", "other/acme/units/1.0.0"] {
        sandbox.write(&own, sandbox.read(&sandbox.signature_in(directory)));
        sandbox.run("sync").fails(4).says("acme/units 1.0.0 has no valid signature by SHA256:");
        sandbox
            .index("check")
            .fails(4)
            .says("is not a valid signature of this release by the key in its name");
    }
    sandbox.remove(&own);
    insta::assert_snapshot!(sandbox.run("sync --frozen"), @"
    exit 4
    --- stderr
    error: acme/units 1.0.0 has no valid signature by SHA256:DpP+VohMbyBxpkJN7Zm+oqEBIHLdqNwg3k4lMp/uZUU owner
      `[[signer]]` in `[ROOT]/app/sysand.toml` requires a signature for `acme`
      `[URL]/` has no signature by those keys

    hint: ask the key's owner to run `kerpin sign acme/units --version 1.0.0 --index <URL> --sign-key <FILE>`
    hint: if the index is a mirror, ask its maintainer to update it
    hint: if the key was replaced, add the new key to `keys`
    ");
    for line in [
        "sync --dry-run",
        "env install acme/units",
        "add acme/units@1.0",
        "clone acme/units --target ../copy --config-file sysand.toml",
    ] {
        sandbox.run(line).fails(4).says("has no valid signature");
    }
    assert!(sandbox.installed().is_empty() && !sandbox.exists("copy/.project.json"));
    sandbox.index("repair").ok().says("is missing");
    sandbox.index("sign acme/units --version 1.0.0 --sign-key ../keys/owner").ok();
    sandbox.run("sync").ok();
}

#[test]
fn a_mirror_copies_signatures_and_a_mirror_without_them_is_rejected() {
    let (sandbox, _) = with_signed_index();
    sandbox.run("lock").ok();
    sandbox
        .run("index mirror {url} --lockfile sysand-lock.toml --index-root ../stick --strict")
        .ok();
    let offline_sync = "sync --locked --offline --default-index ../stick";
    sandbox.remove_environment_and_cache();
    sandbox.run(offline_sync).ok();

    // A mirror without the signature can be neither installed from nor mirrored strictly.
    sandbox.remove(&sandbox.signature_in("stick/acme/units/1.0.0"));
    sandbox.remove_environment_and_cache();
    sandbox.run(offline_sync).fails(4).says("stick` has no signature");
    sandbox
        .run("index mirror ../stick --index-root ../again --strict")
        .fails(4)
        .says("the signature of acme/units 1.0.0");

    // Mirroring again restores the signature.
    sandbox.run("index mirror {url} --lockfile sysand-lock.toml --index-root ../stick").ok();
    sandbox.run(offline_sync).ok();

    // A server with an upstream index also serves signatures, including those added later.
    let served = sandbox.serve("--upstream {url}");
    sandbox.remove("app/sysand-lock.toml");
    let sync_from_server = format!("sync --default-index {}", served.url);
    sandbox.run(&sync_from_server).ok();
    let reviewer = sandbox.key("reviewer");
    sandbox.require_signers(&[("*", &[&reviewer])]);
    sandbox.run(&sync_from_server).fails(4);
    sandbox.index("sign acme/units --version 1.0.0 --sign-key ../keys/reviewer").ok();
    wait_for(|| (sandbox.run(&sync_from_server).code == 0).then_some(()));
    sandbox.run("index check --index-root ../served").ok();
}

#[test]
fn every_signer_is_required_and_any_of_its_keys_is_accepted() {
    let (sandbox, old) = with_signed_index();
    let new = sandbox.key("new");
    sandbox.write_archives(&[release("acme/pads 1.1.0")]);
    sandbox.index("add --kpar-path ../kpars/pads-1.1.0.kpar --sign-key ../keys/new").ok();
    sandbox.uses(&["acme/units", "acme/pads"]);
    sandbox.run("sync").fails(4).says("acme/pads 1.1.0");
    sandbox.require_signers(&[("acme", &[&new, &old]), ("other", &[&old])]);
    sandbox.run("sync").ok();
    // A release that was installed and cached with the old key is no longer accepted.
    sandbox.require_signers(&[("Acme", &[&new])]);
    sandbox.run("sync").fails(4).says("acme/units 1.0.0");
    sandbox.index("add --kpar-path ../kpars --sign-key ../keys/new").ok().says("Kept");
    sandbox.run("sync").ok();
    sandbox.require_signers(&[("acme", &[&new]), ("*", &[&old])]);
    sandbox.run("sync").fails(4).says("acme/pads 1.1.0").says("for `*`");
}

#[test]
fn local_sources_need_no_signature_but_an_edited_lockfile_cannot_skip_the_check() {
    let (sandbox, owner) = with_signed_index();
    sandbox.require_signers(&[("*", &[&owner])]);
    release("acme/local 1.0.0").files().write(&sandbox.path("local"));
    sandbox.write("own.kpar", release("acme/own 1.0.0").kpar());
    sandbox.run("add --dir ../local").ok();
    sandbox.run("add acme/own --as-local-kpar ../own.kpar").ok();

    // A lockfile without `project_digest` still installs the signed release.
    let digest = sandbox.source("units")["project_digest"].as_str().unwrap().to_owned();
    sandbox.replace("app/sysand-lock.toml", &format!("project_digest = \"{digest}\"\n"), "");
    sandbox.remove_environment_and_cache();
    sandbox.run("sync --frozen").ok();

    // A lockfile that points to a different archive is rejected.
    let (own, forged) =
        (release("acme/units 1.0.0").kpar(), unrelated_releases(&["acme/units 1.0.0"])[0].kpar());
    sandbox.write("index/elsewhere.kpar", &forged);
    sandbox.replace("app/sysand-lock.toml", &sha256(&own), &sha256(&forged));
    let [size, forged_size] = [own, forged].map(|bytes| format!("kpar_size = {}", bytes.len()));
    sandbox.replace("app/sysand-lock.toml", &size, &forged_size);
    sandbox.replace("app/sysand-lock.toml", "acme/units/1.0.0/project.kpar", "elsewhere.kpar");
    sandbox.remove_environment_and_cache();
    sandbox.run("sync --frozen").fails(4).says("has no valid signature");
}

#[test]
fn the_server_accepts_authorized_signatures_with_an_upload_or_afterwards() {
    let mut sandbox = Sandbox::empty();
    let [owner, reviewer] = ["owner", "reviewer"].map(|name| sandbox.key(name));
    let (token, other) =
        (sandbox.token("--project acme/units"), sandbox.token("--publisher other"));
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    sandbox.write_archives(&releases(&["acme/units 1.0.0", "acme/units 1.1.0"]));
    let run_on_server = |line: &str| sandbox.run(&format!("{line} --index {}", served.url));
    run_on_server("publish ../kpars/units-1.0.0.kpar --sign-key ../keys/owner -v")
        .ok()
        .says("signed by")
        .never_says("v1/sign");
    run_on_server("publish ../kpars/units-1.1.0.kpar").ok();
    run_on_server("publish ../kpars/units-1.1.0.kpar --sign-key ../keys/owner")
        .ok()
        .says("with identical contents");
    run_on_server("sign acme/units --version 1.1.0 --sign-key ../keys/reviewer").ok();
    run_on_server("sign acme/units --version 2.0.0 --sign-key ../keys/reviewer")
        .fails(1)
        .says("does not have");
    sandbox.uses(&["acme/units"]);
    sandbox.require_signers(&[("acme", &[&owner]), ("*", &[&reviewer])]);
    run_on_server("sync").ok();

    let wrong_signature = sandbox.read(&sandbox.signature_in("served/acme/units/1.0.0"));
    let body =
        json!({"name": "acme/units", "version": "1.1.0", "signature": wrong_signature}).to_string();
    for (token, status) in [(&token, 400), (&other, 403), (&"none".to_owned(), 401)] {
        let bearer = format!("Authorization: Bearer {token}");
        assert_eq!(served.request("POST /v1/sign", &[&bearer], body.as_bytes()).status, status);
    }
    sandbox.run("index check --index-root ../served").ok();
}

#[test]
fn key_files_tolerate_a_bom_and_crlf_and_errors_never_print_a_private_key() {
    let (sandbox, owner) = with_signed_index();
    let private = sandbox.read("keys/owner");
    sandbox.write("keys/windows", format!("\u{feff}{}\r\n", private.replace('\n', "\r\n")));
    sandbox.write("keys/owner.pub", &owner);
    let sign = |key: &str| {
        sandbox.index(&format!("sign acme/units --version 1.0.0 --sign-key ../keys/{key}"))
    };
    sign("windows").ok();
    sign("owner.pub").fails(1).says("this is a public key");
    sign("absent").fails(1).says("does not exist");
    let signature = sandbox.signature_in(UNITS);
    sandbox.replace(&signature, "\n", "\r\n");
    sandbox.run("sync").ok();

    sandbox.require_signers(&[("acme", &[&private])]);
    sandbox
        .run("sync")
        .fails(1)
        .says("line 3")
        .says("`.pub`")
        .never_says(private.lines().nth(1).unwrap());
    sandbox.require_signers(&[("acme", &[])]);
    sandbox.run("sync").fails(1).says("`keys` is empty");
    sandbox.require_signers(&[("acmee", &[&owner])]);
    sandbox.run("sync").ok().says("did you mean `acme`?");
    sandbox.write("app/sysand.toml", "[[signers]]\n");
    sandbox.run("sync").ok().says("`signer`");
}
